import * as v from "valibot";
import { described, integer } from "../../../../common/schema.js";
import { commandModel, defineModel } from "../model.js";

const state = {
  inputs: described(
    "The levels on the pins that are not driven, a bit for each. The default is all high.",
    v.optional(integer(0, 2 ** 40 - 1), 2 ** 40 - 1),
  ),
};

/** The levels that the outside world gives, which tests may change. */
export function outside(inputs: number, count: number): boolean[] {
  return Array.from({ length: count }, (_, pin) => Math.floor(inputs / 2 ** pin) % 2 === 1);
}

function byteOf(bank: number, bit: (pin: number) => boolean): number {
  return Array.from({ length: 8 }, (_, index) => Number(bit(8 * bank + index)) << index).reduce(
    (all, one) => all | one,
  );
}

export const pca953x = defineModel({
  // Pins; the output and polarity registers at power-on; and which pins the polarity applies to.
  parts: {
    max7310: [8, 0x00, 0xf0],
    pca9557: [8, 0x00, 0xf0, "inputs"],
    pca9534: [8, 0xff, 0],
    pca9554: [8, 0xff, 0],
    tca9554: [8, 0xff, 0],
    pca9535: [16, 0xff, 0],
    pca9539: [16, 0xff, 0],
    pca9555: [16, 0xff, 0],
    tca9539: [16, 0xff, 0],
    tca9555: [16, 0xff, 0],
    pca9505: [40, 0x00, 0],
    pca9506: [40, 0x00, 0],
    pca9536: [4, 0xff, 0],
    pca9537: [4, 0xff, 0],
    pca9538: [8, 0xff, 0],
    tca6408: [8, 0xff, 0],
    tca9538: [8, 0xff, 0],
    pca6416: [16, 0xff, 0],
    pcal6416: [16, 0xff, 0],
    pcal9535: [16, 0xff, 0],
    pcal9555a: [16, 0xff, 0],
    tca6416: [16, 0xff, 0],
    pcal6524: [24, 0xff, 0],
    tca6424: [24, 0xff, 0],
    pca9698: [40, 0x00, 0],
  } as const,
  state,
  make([count, output, polarity, inverts = "all"], { address }, { inputs }) {
    const stride = 2 ** Math.ceil(Math.log2(Math.ceil(count / 8)));
    const registers = [0, output, polarity, 0xff].flatMap((value) => Array<number>(stride).fill(value));
    const bit = (kind: number, pin: number): boolean =>
      (((registers[kind * stride + (pin >> 3)] ?? 0) >> (pin & 7)) & 1) === 1;
    const external = outside(inputs, count);
    const driven = (pin: number): boolean | undefined => (bit(3, pin) ? undefined : bit(1, pin));
    // The PCA9557's data sheet applies the polarity register to inputs alone.
    const isInverted = (pin: number): boolean => bit(2, pin) && (inverts === "all" || bit(3, pin));
    const value = (register: number): number =>
      register < stride
        ? byteOf(register, (pin) => (driven(pin) ?? external[pin] ?? false) !== isInverted(pin))
        : (registers[register] ?? 0);
    const model = commandModel(address, {
      knows: (register) => register < registers.length,
      // The 16-pin parts go back and forth between the two registers of a kind.
      read: (register) => [value(register), value(count === 16 ? register ^ 1 : register)],
      write(register, data) {
        for (const [index, byte] of data.entries()) registers[count === 16 ? register ^ (index & 1) : register] = byte;
      },
    });
    return { ...model, driven, external };
  },
});

export const pca9552 = defineModel({
  parts: { pca9551: 8, pca9552: 16 },
  state,
  make(count, { address }, { inputs }) {
    const banks = count / 8;
    const registers = [...Array<number>(banks).fill(0), 0xff, 0x80, 0xff, 0x80, ...Array<number>(2 * banks).fill(0x55)];
    const external = outside(inputs, count);
    const driven = (pin: number): false | undefined =>
      ((registers[banks + 4 + (pin >> 2)] ?? 0) >> (2 * (pin & 3))) & 3 ? undefined : false;
    const model = commandModel(address, {
      knows: (register) => register < registers.length,
      read: (register) => [
        register < banks
          ? byteOf(register, (pin) => driven(pin) ?? external[pin] ?? false)
          : (registers[register] ?? 0),
      ],
      write(register, [byte]) {
        if (byte !== undefined) registers[register] = byte;
      },
    });
    return { ...model, driven, external };
  },
});
