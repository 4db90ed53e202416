/** A number that a chip keeps in one register or in several, and the fields in it. */
import type { Address } from "../../../common/address.js";
import type { BitRange } from "../../../common/bits.js";
import { type ByteOrder, concat, NO_BYTES, toBytes, toNumber } from "../../../common/bytes.js";
import type { Transfer } from "../../i2c/protocol/backend.js";
import { smbus, writeRead } from "../../i2c/protocol/smbus.js";
import { type Conversion, listOf, type PartDescription, type RegisterField } from "./description.js";

export interface Source {
  /** In the order in which they are read. */
  readonly registers: readonly number[];
  /** How many bytes each of them gives. */
  readonly bytes: number;
  readonly order: ByteOrder;
}

export function sourceAt({ register, bytes = 1, order = "big" }: RegisterField): Source {
  const registers = listOf(register);
  return { registers, bytes: registers.length > 1 ? 1 : bytes, order };
}

export function bitsIn({ registers, bytes }: Source): number {
  return 8 * bytes * registers.length;
}

export function fullMask(source: Source): number {
  return 2 ** bitsIn(source) - 1;
}

/** As unsigned numbers, which `&` alone does not give for bit 31. */
export function masked(value: number, mask: number): number {
  return (value & mask) >>> 0;
}

export function withBits(value: number, mask: number, bits: number): number {
  return ((value & ~mask) | (bits & mask)) >>> 0;
}

/** SMBus commands wherever there is one, so that they work on any controller and can carry a PEC. */
export function readsOf(part: PartDescription, address: Address, { registers, bytes }: Source): Transfer[] {
  return registers.map((command) => {
    if (part["register-bytes"] === 2) return writeRead(address, toBytes(command, 2, "big"), bytes);
    if (bytes > 2) return smbus(address, "read-i2c-block", { command, length: bytes });
    return smbus(address, bytes === 1 ? "read-byte" : "read-word", { command });
  });
}

export function writeOf(part: PartDescription, address: Address, command: number, data: Uint8Array): Transfer {
  if (part["register-bytes"] === 2) return writeRead(address, concat([toBytes(command, 2, "big"), data]));
  if (data.length > 2) return smbus(address, "write-i2c-block", { command, data });
  return smbus(address, data.length === 1 ? "write-byte" : "write-word", { command, data });
}

/** @param first Where the source's own replies begin. */
export function numberIn({ registers, order }: Source, replies: readonly Uint8Array[], first = 0): number {
  const bytes = registers.length === 1 ? replies[first] : concat(replies.slice(first, first + registers.length));
  return toNumber(bytes ?? NO_BYTES, order);
}

/** The pieces of a field, the most significant first. */
export function rangesOf(bits: Conversion["bits"], source: Source): readonly BitRange[] {
  if (bits === undefined) return [[bitsIn(source) - 1, 0]];
  return typeof bits[0] === "number" ? [bits as BitRange] : (bits as readonly BitRange[]);
}

export function widthOf(ranges: readonly BitRange[]): number {
  return ranges.reduce((sum, [high, low]) => sum + high - low + 1, 0);
}

export function fieldOf(value: number, ranges: readonly BitRange[]): number {
  let field = 0;
  for (const [high, low] of ranges) {
    const size = 2 ** (high - low + 1);
    field = field * size + ((value >>> low) % size);
  }
  return field;
}

export function withField(value: number, ranges: readonly BitRange[], field: number): number {
  let [result, rest] = [value, field];
  for (const [high, low] of ranges.toReversed()) {
    const size = 2 ** (high - low + 1);
    result = withBits(result, (size - 1) * 2 ** low, (rest % size) * 2 ** low);
    rest = Math.floor(rest / size);
  }
  return result;
}
