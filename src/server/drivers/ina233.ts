/**
 * TI's INA233, which is an INA226 with PMBus command codes. As with that chip, current is worked out from the shunt's
 * voltage, so it does not matter what is in its calibration register.
 */
import type { PartDescription } from "./described/description.js";
import { describedDriver } from "./described/driver.js";
import { SHUT_DOWN } from "./sensor-registers.js";

function describe(): PartDescription {
  const word = (register: number) => ({ register, bytes: 2, order: "little" }) as const;
  const adcConfig = word(0xd0);
  const stopped = (mask: number) => [{ when: { ...adcConfig, mask, not: mask }, message: SHUT_DOWN, control: "start" }];
  return {
    description: "Current and power monitor",
    settings: {
      "shunt-ohms": { description: "The shunt's resistance. Current and power need it.", min: 1e-6, max: 1000 },
    },
    sensors: {
      voltage: { kind: "voltage", ...word(0x88), scale: 0.00125, valid: [0, 0x7fff], faults: stopped(0b110) },
      current: {
        kind: "current",
        ...word(0xd1),
        signed: true,
        scale: 2.5e-6,
        "divide-by": "shunt-ohms",
        valid: [-0x7ffe, 0x7ffe],
        faults: stopped(0b101),
      },
      power: { kind: "power", product: ["voltage", "current"] },
    },
    controls: {
      start: { description: "Convert both voltages continuously", writes: [{ ...adcConfig, mask: 7, value: 7 }] },
    },
    increments: false,
    "power-on": { "0xd0": [0x27, 0x41] },
  };
}

export const ina233 = describedDriver("ina233", { ina233: describe });
