/** The PCA9551 and PCA9552 LED drivers, whose open-drain outputs double as GPIOs. */
import type { Level } from "../../common/names.js";
import { type BitChange, commonAttributes, levelOf } from "../gpio/provider.js";
import { defineDriver } from "./driver.js";
import { changeBits, EXPANDER_SETTINGS } from "./expander.js";

/** By a selector's value. Blinking is a kind of output, so that it cannot contradict another attribute. */
const OUTPUTS = ["low", "disabled", "pca9552:blink0", "pca9552:blink1"];

const shift = (pin: number): number => 2 * (pin & 3);

function outputChanges(selectors: number, pin: number, output: string): BitChange[] {
  return [[selectors + (pin >> 2), 3 << shift(pin), OUTPUTS.indexOf(output) << shift(pin)]];
}

export const pca9552 = defineDriver({
  name: "pca9552",
  summary: "LED driver and GPIO expander",
  // There are two bits for each pin, from the register `selectors` on. `pca953x.ts` says why the prefixes differ.
  parts: { pca9551: { count: 8, selectors: 5, prefix: "P" }, pca9552: { count: 16, selectors: 6, prefix: "LED" } },
  settings: EXPANDER_SETTINGS,
  bind: ({ count, selectors, prefix }) => ({
    writeSpan: 2,
    expander: {
      pinNames: Array.from({ length: count }, (_, pin) => prefix + pin),
      outputs: () => OUTPUTS,
      changesFor: (pin, output) => outputChanges(selectors, pin, output),
      pins(io) {
        const input = async (pin: number): Promise<Level> => levelOf(((await io.readByte(pin >> 3)) >> (pin & 7)) & 1);
        return {
          input,
          async attributes(pin) {
            const selector = ((await io.readByte(selectors + (pin >> 2))) >> shift(pin)) & 3;
            return commonAttributes(await input(pin), OUTPUTS[selector] ?? "disabled", OUTPUTS);
          },
          apply: (pin, { output }) => changeBits(io, outputChanges(selectors, pin, String(output))),
        };
      },
    },
  }),
});
