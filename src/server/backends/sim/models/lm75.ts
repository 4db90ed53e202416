import * as v from "valibot";
import { described, number } from "../../../../common/schema.js";
import { STILL } from "../drift.js";
import { bigEndian, commandModel, defineModel } from "../model.js";

export function celsius(description = "The temperature."): v.OptionalSchema<v.GenericSchema<unknown, number>, 25> {
  return described(description, v.optional(number(-64, 191), 25));
}

/** A temperature's register: whole steps of `step` °C, shifted left. */
export function encode(degrees: number, step: number, shift: number): number {
  const most = 2 ** (15 - shift);
  return (Math.max(-most, Math.min(most - 1, Math.floor(degrees / step))) << shift) & 0xffff;
}

export const lm75 = defineModel({
  // The step, and how far it is shifted left.
  parts: {
    lm75: [0.5, 7],
    lm75a: [0.5, 7],
    lm75b: [0.125, 5],
    pct2075: [0.125, 5],
    tmp100: [0.0625, 4],
    tmp101: [0.0625, 4],
    tmp1075: [0.0625, 4],
    tmp75b: [0.0625, 4],
    tmp75c: [0.0625, 4],
    tmp75: [0.0625, 4],
    tmp105: [0.0625, 4],
    tmp112: [0.0625, 4],
    tmp175: [0.0625, 4],
    tmp275: [0.0625, 4],
    lm76: [0.0625, 3],
    lm77: [0.5, 3],
  } as const,
  state: { celsius: celsius() },
  make([step, shift], { address, drift = STILL }, state) {
    const word = (degrees: number): number[] => bigEndian(encode(degrees, step, shift));
    // Those with status bits below the temperature have a window of limits; the others are thermostats.
    const limits = shift === 3 ? [2, 80, 10, 64] : [75, 80];
    const registers = [word(state.celsius), [0], ...limits.map(word)];
    const mask = shift === 3 ? 7 : 3;
    return commandModel(address, {
      read: (register) => (register & mask ? registers[register & mask] : word(drift("temperature", state.celsius))),
      write(register, data) {
        const held = register & mask ? registers[register & mask] : undefined;
        held?.splice(0, data.length, ...data.slice(0, held.length));
      },
    });
  },
});
