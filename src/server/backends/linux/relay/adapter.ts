/** A /dev/i2c-N that a relay has open. */
import { ERRNO, errnoName, isLinkErrno } from "../errno.js";
import type { KernelFault, KernelRequest, ListResult, Runner } from "../i2c/runner.js";
import type { Adapter, AdapterOptions, AdapterRefusal, KernelChore, Orders } from "../machine.js";
import { demand, type Reader, Writer } from "./bytes.js";
import { type Connection, resultOf } from "./connection.js";
import { readResults, writeRequest } from "./lists.js";
import { ordersOf, writeChores } from "./orders.js";

const NO_HOLDER = -1;
const MOST_ADDRESS = 0x7f;

class RelayRunner implements Runner {
  readonly queues = true;
  /** A list had a fault, and the relay then found that the adapter had gone. */
  foundGone = false;
  /** A sweep sends the same requests every time. */
  readonly #encoded = new WeakMap<KernelRequest, Uint8Array>();
  #listsOut = 0;
  #newest: Promise<ListResult> | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly handle: number,
    readonly funcs: number,
  ) {}

  run(requests: readonly KernelRequest[], follows: boolean): Promise<ListResult> {
    const body = this.#body().u8(follows);
    for (const request of requests) body.bytes(this.#bytesOf(request));
    const reply = this.connection.call("runList", body, (results, hasGone) => {
      this.foundGone ||= hasGone > 0;
      return readResults(results, requests);
    });
    this.#listsOut++;
    this.#newest = reply.then((result) => {
      this.#listsOut--;
      return typeof result === "number" ? { reads: [], durationsUs: [0], fault: this.#faultOf(-result) } : result;
    });
    return this.#newest;
  }

  interrupt(): void {
    if (this.#listsOut > 0) void this.connection.call("interrupt", this.#body(), resultOf);
  }

  readonly setTimeout = (ticks: number): void =>
    void this.connection.call("setTimeout", this.#body().u32(ticks), resultOf);

  async close(): Promise<void> {
    await this.#newest;
  }

  #body(): Writer {
    return new Writer().u32(this.handle);
  }

  #bytesOf(request: KernelRequest): Uint8Array {
    const known = this.#encoded.get(request);
    if (known) return known;
    const writer = new Writer();
    writeRequest(writer, request);
    // A copy, as a view would keep the whole of a pooled buffer alive.
    const bytes = new Uint8Array(writer.written);
    this.#encoded.set(request, bytes);
    return bytes;
  }

  #faultOf(errno: number): KernelFault {
    if (!isLinkErrno(errno)) return { kind: "setup", errno };
    return { kind: "link", why: this.connection.failure?.why ?? errnoName(errno), wasSent: errno === ERRNO.ECONNRESET };
  }
}

class RelayAdapter implements Adapter {
  readonly runner: RelayRunner;
  readonly orders: Orders<readonly KernelChore[]>;

  constructor(
    private readonly connection: Connection,
    private readonly handle: number,
    funcs: number,
    handleOfLine: (fd: number) => number,
  ) {
    this.runner = new RelayRunner(connection, handle, funcs);
    this.orders = ordersOf(connection, handle, (writer, chores) => writeChores(writer, chores, handleOfLine));
  }

  hasGone(): boolean {
    return this.runner.foundGone || this.connection.gone.has(this.handle);
  }

  async kernelOwned(bus: number): Promise<number[]> {
    const owned = await this.connection.call("findOwned", new Writer().u32(bus), readAddresses);
    return typeof owned === "number" ? [] : owned;
  }

  /** The relay closes it after the lists that it has. */
  async close(): Promise<void> {
    await this.connection.call("close", new Writer().u32(this.handle), resultOf);
  }
}

function readAddresses(body: Reader): number[] {
  const addresses = [...body.bytes()];
  demand(
    addresses.length <= MOST_ADDRESS + 1 && Math.max(...addresses) <= MOST_ADDRESS,
    "an address was not of 7 bits",
  );
  return addresses;
}

export async function openAdapter(
  connection: Connection,
  bus: number,
  { allowShared }: AdapterOptions,
  handleOfLine: (fd: number) => number,
): Promise<Adapter | AdapterRefusal> {
  const opened = await connection.call("openAdapter", new Writer().u32(bus), (body, handle) => ({
    handle,
    errno: body.u32(),
    funcs: body.u32(),
    holder: body.i32(),
  }));
  if (typeof opened === "number") return { refusal: "unopened", errno: -opened };
  const { handle, errno, funcs, holder } = opened;
  const adapter = new RelayAdapter(connection, handle, funcs, handleOfLine);
  const isTaken = holder !== NO_HOLDER && !allowShared;
  if (!isTaken && errno === 0) return adapter;
  await adapter.close();
  return isTaken ? { refusal: "taken", holder } : { refusal: "not-adapter", errno };
}
