/** Runs of registers, as transfers that a controller can take. */

import { checkUnsigned } from "../../../common/bits.js";
import { type ByteOrder, concat, toBigInt, toBytes } from "../../../common/bytes.js";
import { BuswayError } from "../../../common/errors.js";
import { checkRun, type Layout } from "../../../common/register-layout.js";
import type { Target } from "../tree/resolve.js";
import { pathAt } from "../tree/tree.js";
import type { Transfer } from "./backend.js";
import { smbus, writeRead } from "./smbus.js";
import { largest } from "./translate.js";

const PROTOCOLS = { 1: "byte", 2: "word", 4: "uint32", 8: "uint64" } as const;

export class RegisterSpace {
  constructor(
    private readonly target: Target,
    private readonly layout: Layout,
    private readonly pec: boolean,
  ) {
    if (!pec || layout.addressBytes === 1) return;
    const path = pathAt(target.port, target.address);
    throw new BuswayError(
      "UNSUPPORTED",
      `${path} is declared with PEC, which SMBus defines only for one-byte register addresses`,
      { path },
    );
  }

  reads(first: number, count: number): Transfer[] {
    const { address, port } = this.target;
    const { valueBytes } = this.layout;
    return this.#split(first, count, largest(port.controller.backend.capabilities).read, (register, length) =>
      this.pec
        ? smbus(address, `read-${PROTOCOLS[valueBytes]}`, { command: register, pec: true })
        : writeRead(address, this.#prefix(register), length * valueBytes),
    );
  }

  writes(first: number, values: readonly (number | bigint)[]): Transfer[] {
    const { address, port } = this.target;
    const { addressBytes, valueBytes, valueOrder } = this.layout;
    const encoded = values.map((value) =>
      toBytes(checkUnsigned("a register's value", value, 8 * valueBytes), valueBytes, valueOrder),
    );
    return this.#split(
      first,
      values.length,
      largest(port.controller.backend.capabilities).write - addressBytes,
      (register, length) => {
        const data = concat(encoded.slice(register - first, register - first + length));
        return this.pec
          ? smbus(address, `write-${PROTOCOLS[valueBytes]}`, { command: register, data, pec: true })
          : writeRead(address, concat([this.#prefix(register), data]));
      },
    );
  }

  /** From the replies to `reads`. */
  values(replies: readonly Uint8Array[]): bigint[] {
    const { valueBytes, valueOrder } = this.layout;
    return splitValues(concat(replies), valueBytes, valueOrder);
  }

  #prefix(register: number): Uint8Array {
    return toBytes(register, this.layout.addressBytes, this.layout.addressOrder);
  }

  /** Never inside a value: one that is too wide for the controller is refused when it is admitted. */
  #split(
    first: number,
    count: number,
    mostBytes: number,
    make: (register: number, length: number) => Transfer,
  ): Transfer[] {
    checkRun(this.layout, first, count);
    const most = this.pec || !this.layout.increments ? 1 : Math.max(1, Math.floor(mostBytes / this.layout.valueBytes));
    return Array.from({ length: Math.ceil(count / most) }, (_, index) =>
      make(first + index * most, Math.min(most, count - index * most)),
    );
  }
}

export function splitValues(bytes: Uint8Array, width: number, order: ByteOrder): bigint[] {
  return Array.from({ length: bytes.length / width }, (_, index) =>
    toBigInt(bytes.subarray(index * width, (index + 1) * width), order),
  );
}
