/**
 * Runs a whole list of requests on the controller's own thread, through native/i2c-runner.c.
 *
 * A list is 32-bit words, and then the bytes that they point to. Each request is: fault, value and
 * duration, which the thread fills in; bus, flags, the numbers of addresses and of messages; the
 * addresses; and four words for each message. An SMBus command counts as one message.
 */

import type { Address } from "../../../../common/address.js";
import type { Addon, Handle } from "../addon.js";
import { errnoName } from "../errno.js";
import type { Attempt, Fault, Request, Runner } from "./runner.js";

const HEADER_WORDS = 7;
const FLAG = { force: 1, smbus: 2, pec: 4 } as const;
/** Enough for most lists. A longer one gets a buffer of its own, which is not kept. */
const USUAL_BYTES = 16_384;

/** By the numbers of `enum fault`. */
function faultOf(code: number, value: number): Fault | undefined {
  if (code === 4) return { kind: "owned", address: value as Address };
  if (code === 6) return { kind: "cut-short", sent: value };
  return code === 1 ? undefined : { kind: code === 2 ? "open" : code === 3 ? "setup" : "transfer", errno: value };
}

function buffersOf({ ioctl }: Request): readonly Uint8Array[] {
  return ioctl.kind === "smbus" ? [ioctl.data] : ioctl.messages.map(({ buffer }) => buffer);
}

const padded = (bytes: number): number => (bytes + 3) & ~3;

class List {
  readonly words: Uint32Array<ArrayBuffer>;
  readonly bytes: Uint8Array;

  constructor(size: number) {
    this.words = new Uint32Array(size / 4);
    this.bytes = new Uint8Array(this.words.buffer);
  }

  write(requests: readonly Request[], dataStart: number): void {
    const { words, bytes } = this;
    let [at, offset] = [0, dataStart];
    const put = (first: number, second: number, third: number, data: Uint8Array): void => {
      words[at++] = first;
      words[at++] = second;
      words[at++] = third;
      words[at++] = offset;
      bytes.set(data, offset);
      offset += padded(data.length);
    };
    for (const { bus, addresses, force, ioctl } of requests) {
      words[at] = 0;
      words[at + 3] = bus;
      words[at + 4] = (force ? FLAG.force : 0) | (ioctl.kind === "smbus" ? FLAG.smbus | (ioctl.pec ? FLAG.pec : 0) : 0);
      words[at + 5] = addresses.length;
      words[at + 6] = ioctl.kind === "smbus" ? 1 : ioctl.messages.length;
      at += HEADER_WORDS;
      for (const address of addresses) words[at++] = address;
      if (ioctl.kind === "smbus") put(Number(ioctl.read), ioctl.command, ioctl.size, ioctl.data);
      else for (const { address, flags, buffer } of ioctl.messages) put(address, flags, buffer.length, buffer);
    }
  }

  read(requests: readonly Request[], dataStart: number): Attempt[] {
    const { words, bytes } = this;
    const attempts: Attempt[] = [];
    let [at, offset] = [0, dataStart];
    for (const request of requests) {
      const code = words[at];
      if (!code) break;
      attempts.push({ fault: faultOf(code, words[at + 1] ?? 0), durationUs: words[at + 2] ?? 0 });
      at += HEADER_WORDS + request.addresses.length;
      for (const buffer of buffersOf(request)) {
        // A view costs more than copying a few bytes.
        if (buffer.length > 64) buffer.set(bytes.subarray(offset, offset + buffer.length));
        else for (let index = 0; index < buffer.length; index++) buffer[index] = bytes[offset + index] ?? 0;
        offset += padded(buffer.length);
        at += 4;
      }
    }
    return attempts;
  }
}

export class NativeRunner implements Runner {
  #usual: List | undefined;
  #onDone = (): void => {};

  private constructor(private readonly handle: Handle) {}

  /** The runner and the adapter's I2C_FUNCS, or else an errno. */
  static open(addon: Addon, bus: number): { runner: NativeRunner; funcs: number } | number {
    const handle = addon.open(bus, () => runner.#onDone());
    if (typeof handle === "number") return handle;
    const runner: NativeRunner = new NativeRunner(handle);
    return { runner, funcs: handle.funcs };
  }

  run(requests: readonly Request[]): Promise<Attempt[]> {
    let [dataStart, dataBytes] = [0, 0];
    for (const request of requests) {
      const buffers = buffersOf(request);
      dataStart += 4 * (HEADER_WORDS + request.addresses.length + 4 * buffers.length);
      for (const { length } of buffers) dataBytes += padded(length);
    }
    this.#usual ??= new List(USUAL_BYTES);
    const list = dataStart + dataBytes > USUAL_BYTES ? new List(dataStart + dataBytes) : this.#usual;
    list.write(requests, dataStart);
    return new Promise((resolve) => {
      // This is also what keeps the list's memory alive while the thread has it.
      this.#onDone = () => resolve(list.read(requests, dataStart));
      const errno = this.handle.start(list.words.buffer, requests.length);
      if (errno !== 0) throw new Error(`cannot start a thread for the controller (${errnoName(errno)})`);
    });
  }

  interrupt(): void {
    this.handle.interrupt();
  }

  async close(): Promise<void> {
    this.handle.close();
  }
}
