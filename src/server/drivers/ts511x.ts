/** The JEDEC sensors of DDR5 modules. */
import type { PartDescription } from "./described/description.js";
import { describedDriver } from "./described/driver.js";
import { family, word } from "./described/phrases.js";

/** MR28 to MR35, in a sensor and in a hub alike. */
export const DDR5_LIMITS = { highWarning: 0x1c, lowWarning: 0x1e, highCritical: 0x20, lowCritical: 0x22 };

function describe(type: number): PartDescription {
  return {
    description: "Temperature sensor of a DDR5 module",
    id: [
      { register: 0, value: type >> 8 },
      // The last digit is only a grade of accuracy.
      { register: 1, value: [type & 0xff, (type & 0xff) ^ 1] },
    ],
    sensors: {
      temp: { kind: "temperature", ...word(0x31), order: "little", bits: [12, 2], signed: true, scale: 0.25 },
    },
    increments: true,
    "join-reads": true,
  };
}

export const ts511x = describedDriver(
  "ts511x",
  family({ ts5110: 0x5110, ts5111: 0x5111, ts5210: 0x5210, ts5211: 0x5211 }, describe),
  { limits: () => ({ temp: Object.fromEntries(Object.entries(DDR5_LIMITS).map(([key, at]) => [key, word(at)])) }) },
);
