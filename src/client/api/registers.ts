/** A device's registers, by address. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import { checkUnsigned } from "../../common/bits.js";
import { checkRange, invalid } from "../../common/errors.js";
import { MAX_TIMER_MS } from "../../common/limits.js";
import {
  checkLayout,
  checkRun,
  type Layout,
  type RegisterLayout,
  type ValueBytes,
} from "../../common/register-layout.js";
import { ByteOrder, type RegisterSchema } from "../../gen/busway/v1/io_pb.js";
import type { CallOptions } from "../transport/call-options.js";
import type { Link, OperationKind, ResultKind } from "../transport/link.js";
import { unexpected } from "./answers.js";
import { checkShape, type Shape } from "./arguments.js";
import { type AccessOptions, overhead, targetOf } from "./steps.js";

/** Eight bytes do not fit in a number. */
export type RegisterValue<Width extends ValueBytes> = Width extends 8 ? bigint : number;

/** How long a poll goes on, and how often it reads. */
export interface PollOptions extends CallOptions {
  /** How long to go on before failing with `POLL_TIMEOUT`. */
  readonly limitMs: number;
  /** The pause between reads. The default is 10. */
  readonly intervalMs?: number | undefined;
}

/** A longer run goes in several operations, each well inside the server's limits, with others' turns between. */
const RUN_BYTES = 1024;
/** What a poll's call is given beyond the poll's own limit. */
const POLL_MARGIN_MS = 30_000;

const LAYOUT = {
  addressBytes: "number",
  addressOrder: "string",
  valueBytes: "number",
  valueOrder: "string",
  highest: "number",
  increments: "boolean",
} as const satisfies Shape & Record<keyof Layout, string>;

/** A device's registers, by address, with the widths and byte orders of one layout. */
export class Registers<Value extends number | bigint = number> {
  /** The layout, with its defaults filled in. */
  readonly layout: Layout;

  constructor(
    private readonly link: Link,
    private readonly path: string,
    layout: RegisterLayout,
    private readonly access: AccessOptions,
  ) {
    this.layout = checkLayout(checkShape("the layout", layout, LAYOUT));
  }

  /** Reads one register. */
  async read(address: number, options?: CallOptions): Promise<Value> {
    const [value] = await this.readRun(address, 1, options);
    if (value === undefined) throw unexpected();
    return value;
  }

  /** Writes one register. */
  write(address: number, value: Value, options?: CallOptions): Promise<void> {
    return this.writeRun(address, [value], options);
  }

  /** A run of more than 1024 bytes is indivisible only inside a hold. */
  async readRun(first: number, count: number, options?: CallOptions): Promise<Value[]> {
    const values: Value[] = [];
    for (const [start, length] of this.#pieces(first, count)) {
      const result = await this.#run(
        { case: "readRegisters", value: { register: this.#at(start), count: length } },
        0,
        options,
      );
      if (result.case !== "readRegisters") throw unexpected();
      values.push(...result.value.values.map((value) => this.#narrow(value)));
    }
    return values;
  }

  /** Writes consecutive registers. A run of more than 1024 bytes is indivisible only inside a hold. */
  async writeRun(first: number, run: ArrayLike<Value>, options?: CallOptions): Promise<void> {
    if (typeof run !== "object" || !run) throw invalid("a run of values must be an array");
    const all = Array.from(run, (value) => this.#widen("a register's value", value));
    for (const [start, length] of this.#pieces(first, all.length)) {
      const values = all.slice(start - first, start - first + length);
      await this.#run({ case: "writeRegisters", value: { register: this.#at(start), values } }, length, options);
    }
  }

  /** Gives the bits of `mask` the values that they have in `value`, indivisibly, on the server. */
  async update(
    address: number,
    mask: Value,
    value: Value,
    options?: CallOptions,
  ): Promise<{
    /** The register as it was read. */
    before: Value;
    /** The register with the new bits. */
    after: Value;
  }> {
    const result = await this.#run({ case: "updateRegister", value: this.#masked(address, mask, value) }, 2, options);
    if (result.case !== "updateRegister") throw unexpected();
    return { before: this.#narrow(result.value.before), after: this.#narrow(result.value.after) };
  }

  /** Has the server read until the bits of `mask` are as in `value`. Resolves to the whole register. */
  async poll(address: number, mask: Value, value: Value, options: PollOptions): Promise<Value> {
    const limitMs = checkRange("limitMs", options?.limitMs, 0, MAX_TIMER_MS);
    const intervalMs = checkRange("intervalMs", options.intervalMs ?? 10, 1, MAX_TIMER_MS);
    const kind = {
      case: "pollRegister",
      value: { ...this.#masked(address, mask, value), limitMs, intervalMs },
    } as const;
    const result = await this.#run(kind, 2, { ...options, timeoutMs: options.timeoutMs ?? limitMs + POLL_MARGIN_MS });
    if (result.case !== "pollRegister") throw unexpected();
    return this.#narrow(result.value.value);
  }

  #pieces(first: number, count: number): [start: number, length: number][] {
    checkRun(this.layout, first, count);
    const most = RUN_BYTES / this.layout.valueBytes;
    return Array.from({ length: Math.ceil(count / most) }, (_, index) => [
      first + index * most,
      Math.min(most, count - index * most),
    ]);
  }

  #masked(
    address: number,
    mask: Value,
    value: Value,
  ): { register: MessageInitShape<typeof RegisterSchema>; mask: bigint; value: bigint } {
    checkRun(this.layout, address, 1);
    return { register: this.#at(address), mask: this.#widen("the mask", mask), value: this.#widen("the value", value) };
  }

  #at(address: number): MessageInitShape<typeof RegisterSchema> {
    const { addressBytes, addressOrder, valueBytes, valueOrder, increments } = this.layout;
    const order = (name: Layout["valueOrder"]): ByteOrder => (name === "big" ? ByteOrder.BIG : ByteOrder.LITTLE);
    const target = targetOf(this.path, this.access);
    return {
      target,
      address,
      addressBytes,
      addressOrder: order(addressOrder),
      valueBytes,
      valueOrder: order(valueOrder),
      noIncrement: !increments,
    };
  }

  #run(kind: OperationKind, values: number, options: CallOptions | undefined): Promise<ResultKind> {
    return this.link.operate({ kind, path: this.path, bytes: 64 + overhead(this.path) + 10 * values }, options);
  }

  #widen(what: string, value: Value): bigint {
    return checkUnsigned(what, value, 8 * this.layout.valueBytes);
  }

  #narrow(value: bigint): Value {
    return (this.layout.valueBytes === 8 ? value : Number(value)) as Value;
  }
}
