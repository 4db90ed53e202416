/** The expanders that have four kinds of register: input, output, polarity and configuration. */
import type { Level } from "../../common/names.js";
import { type BitChange, commonAttributes, levelOf, OUTPUTS, type Pins } from "../gpio/provider.js";
import type { DeviceIo } from "./device-io.js";
import { defineDriver } from "./driver.js";
import { changeBits, EXPANDER_SETTINGS } from "./expander.js";

const INPUT = 0;
const OUTPUT = 1;
const POLARITY = 2;
/** A one makes the pin an input. */
const CONFIGURATION = 3;

/**
 * A board may refer to a pin by a name that is unique. A part that gains a driver must not take that away, so the
 * parts that came later have another prefix.
 */
const EIGHT = { pins: 8, stride: 1, prefix: "IO" };
const SIXTEEN = { pins: 16, stride: 2, prefix: "IO" };
const FORTY = { pins: 40, stride: 8, prefix: "IO" };
const ports = (pins: number, stride: number): typeof EIGHT => ({ pins, stride, prefix: "P" });

function setting(stride: number, kind: number, pin: number, on: boolean): BitChange {
  return [stride * kind + (pin >> 3), 1 << (pin & 7), on ? 0xff : 0];
}

function outputChanges(stride: number, pin: number, output: string): BitChange[] {
  const direction = setting(stride, CONFIGURATION, pin, output === "disabled");
  return output === "disabled" ? [direction] : [setting(stride, OUTPUT, pin, output === "high"), direction];
}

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
      return changeBits(io, [
        ...(polarity ? [setting(stride, POLARITY, pin, polarity === "inverted")] : []),
        ...(output ? outputChanges(stride, pin, String(output)) : []),
      ]);
    },
  };
}

export const pca953x = defineDriver({
  name: "pca953x",
  summary: "GPIO expander",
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
    pca9536: ports(4, 1),
    pca9537: ports(4, 1),
    pca9538: ports(8, 1),
    tca6408: ports(8, 1),
    tca9538: ports(8, 1),
    pca6416: ports(16, 2),
    pcal6416: ports(16, 2),
    pcal9535: ports(16, 2),
    pcal9555a: ports(16, 2),
    tca6416: ports(16, 2),
    pcal6524: ports(24, 4),
    tca6424: ports(24, 4),
    pca9698: ports(40, 8),
  },
  settings: EXPANDER_SETTINGS,
  bind: ({ pins, stride, prefix }) => ({
    writeSpan: stride,
    expander: {
      pinNames: Array.from({ length: pins }, (_, pin) => prefix + (pins <= 8 ? pin : `${pin >> 3}_${pin & 7}`)),
      outputs: () => OUTPUTS,
      changesFor: (pin, output) => outputChanges(stride, pin, output),
      pins: (io) => pinsOf(io, stride),
    },
  }),
});
