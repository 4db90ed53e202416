/** The expanders that have four kinds of register: input, output, polarity and configuration. */
import type { Level } from "../../common/names.js";
import { commonAttributes, levelOf, OUTPUTS, type Pins } from "../gpio/provider.js";
import type { DeviceIo } from "./device-io.js";
import { defineDriver } from "./driver.js";
import { type BitChange, changeBits, EXPANDER_SETTINGS } from "./expander.js";

const INPUT = 0;
const OUTPUT = 1;
const POLARITY = 2;
/** A one makes the pin an input. */
const CONFIGURATION = 3;

const EIGHT = { pins: 8, stride: 1 };
const SIXTEEN = { pins: 16, stride: 2 };
const FORTY = { pins: 40, stride: 8 };

function pinsOf(io: DeviceIo, stride: number): Pins {
  const register = (kind: number, pin: number): number => stride * kind + (pin >> 3);
  const bit = async (kind: number, pin: number): Promise<number> =>
    ((await io.readByte(register(kind, pin))) >> (pin & 7)) & 1;
  // What is reported is the level on the pin, so the inversion of the input register is undone.
  const input = async (pin: number): Promise<Level> => {
    const seen = await bit(INPUT, pin);
    if (!(await bit(POLARITY, pin))) return levelOf(seen);
    // Data sheets disagree on whether an output is inverted too, even for one part number. Its latch is right either way.
    return levelOf((await bit(CONFIGURATION, pin)) ? seen ^ 1 : await bit(OUTPUT, pin));
  };
  return {
    input,
    async attributes(pin) {
      const output = (await bit(CONFIGURATION, pin)) ? "disabled" : levelOf(await bit(OUTPUT, pin));
      const polarity = (await bit(POLARITY, pin)) ? "inverted" : "normal";
      return [
        ...commonAttributes(await input(pin), output, OUTPUTS),
        { name: "pca953x:polarity", value: polarity, writable: true, possible: ["normal", "inverted"] },
      ];
    },
    apply(pin, { output, "pca953x:polarity": polarity }) {
      const set = (kind: number, on: boolean): BitChange => [register(kind, pin), 1 << (pin & 7), on ? 0xff : 0];
      return changeBits(io, [
        ...(polarity ? [set(POLARITY, polarity === "inverted")] : []),
        ...(output && output !== "disabled" ? [set(OUTPUT, output === "high")] : []),
        ...(output ? [set(CONFIGURATION, output === "disabled")] : []),
      ]);
    },
  };
}

export const pca953x = defineDriver({
  name: "pca953x",
  parts: {
    max7310: EIGHT,
    pca9534: EIGHT,
    pca9554: EIGHT,
    pca9557: EIGHT,
    tca9554: EIGHT,
    pca9535: SIXTEEN,
    pca9539: SIXTEEN,
    pca9555: SIXTEEN,
    tca9539: SIXTEEN,
    tca9555: SIXTEEN,
    pca9505: FORTY,
    pca9506: FORTY,
  },
  settings: EXPANDER_SETTINGS,
  bind: ({ pins, stride }) => ({
    writeSpan: pins === 8 ? 1 : stride,
    expander: {
      pinNames: Array.from({ length: pins }, (_, pin) => (pins === 8 ? `IO${pin}` : `IO${pin >> 3}_${pin & 7}`)),
      outputs: () => OUTPUTS,
      pins: (io) => pinsOf(io, stride),
    },
  }),
});
