/** Runs whole lists of requests on the controller's own thread, through native/i2c-runner.c. */
import type { Addon, Handle } from "../addon.js";
import { errnoName } from "../errno.js";
import { NativeList } from "../i2c/native-list.js";
import type { KernelRequest, ListResult, Runner } from "../i2c/runner.js";

/** Enough for most lists. A longer one gets memory of its own, which is not kept. */
const USUAL_BYTES = 16_384;

interface Queued {
  readonly list: NativeList;
  readonly requests: readonly KernelRequest[];
  readonly resolve: (result: ListResult) => void;
}

export class NativeRunner implements Runner {
  readonly funcs: number;
  readonly queues = true;
  readonly #handle: Handle;
  /** Oldest first. This is also what keeps a list's memory alive while the thread has it. */
  readonly #queued: Queued[] = [];
  readonly #spare: NativeList[] = [];
  #newest: Promise<ListResult> | undefined;

  constructor(addon: Addon, fd: number) {
    const handle = addon.open(fd, () => this.#onDone());
    if (typeof handle === "number") throw new Error(`the addon cannot take a controller (${errnoName(handle)})`);
    this.#handle = handle;
    this.funcs = handle.funcs;
  }

  run(requests: readonly KernelRequest[], follows: boolean): Promise<ListResult> {
    const size = NativeList.bytesFor(requests);
    const list = size > USUAL_BYTES ? new NativeList(size) : (this.#spare.pop() ?? new NativeList(USUAL_BYTES));
    list.write(requests);
    const errno = this.#handle.start(list.memory, requests.length, follows);
    if (errno !== 0) throw new Error(`cannot give a list to the controller's thread (${errnoName(errno)})`);
    this.#newest = new Promise((resolve) => this.#queued.push({ list, requests, resolve }));
    return this.#newest;
  }

  interrupt(): void {
    this.#handle.interrupt();
  }

  readonly setTimeout = (ticks: number): void => this.#handle.setTimeout(ticks);

  async close(): Promise<void> {
    await this.#newest;
    this.#handle.close();
  }

  #onDone(): void {
    const done = this.#queued.shift();
    if (!done) return;
    done.resolve(done.list.read(done.requests));
    if (done.list.memory.byteLength === USUAL_BYTES) this.#spare.push(done.list);
  }
}
