/** The stand-in for a part that has no model of its own. */
import * as v from "valibot";
import type { Address } from "../../../../common/address.js";
import { described, integer, mapping, matching } from "../../../../common/schema.js";
import { hex, quote } from "../../../../common/text.js";
import { commandModel, defineModel, type Model } from "../model.js";

type Contents = readonly (readonly [number, readonly number[]])[];

/** 256 byte-wide registers, with a pointer that counts up. */
function registerFile(address: Address, contents: Contents): Model {
  const bytes = new Uint8Array(256);
  for (const [register, values] of contents)
    for (const [index, value] of values.entries()) bytes[(register + index) & 0xff] = value;
  let pointer = 0;
  let awaitingPointer = false;
  return {
    start(heard, reading) {
      awaitingPointer = !reading;
      return heard === address;
    },
    write(byte) {
      if (awaitingPointer) pointer = byte;
      else bytes[pointer++ & 0xff] = byte;
      awaitingPointer = false;
      return true;
    },
    read: () => bytes[pointer++ & 0xff] ?? 0,
    stop() {},
  };
}

/** A PEC follows a value's last byte, so here each command keeps a value with a length of its own. */
function pecDevice(address: Address, contents: Contents): Model {
  const values = new Map(contents);
  return commandModel(address, {
    pec: true,
    read: (command) => values.get(command),
    write(command, data, pecIsRight) {
      if (pecIsRight && data.length > 1) values.set(command, data.slice(0, -1));
    },
  });
}

/** The `registers` key, for a chip that has so many. */
export function registerContents(
  count: number,
): v.OptionalSchema<v.GenericSchema<unknown, Map<string, number | number[]>>, undefined> {
  const byte = integer(0, 255);
  const rule = `a register from 0 to ${hex(count - 1)}`;
  const register = v.pipe(
    matching(/^(0[xX][0-9a-fA-F]{1,4}|\d{1,5})$/, rule),
    v.check(
      (text) => !(Number(text) >= count),
      ({ input }) => `${quote(input)} is not ${rule}`,
    ),
  );
  return described(
    "A byte, or a list of bytes in wire order, for each register.",
    v.optional(mapping(register, v.union([byte, v.array(byte)], "expected a byte or a list of bytes"))),
  );
}

export const generic = defineModel({
  parts: {},
  state: { registers: registerContents(256) },
  make(_, { address, pec }, { registers }) {
    const contents = [...(registers ?? [])].map(([register, value]) => [Number(register), [value].flat()] as const);
    return (pec ? pecDevice : registerFile)(address, contents);
  },
});
