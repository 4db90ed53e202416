/** The JEDEC JC-42.4 sensor of DDR3 and DDR4 modules. Many makers have their own IDs, so none is checked. */
import type { PartDescription } from "./described/description.js";
import { describedDriver } from "./described/driver.js";
import { word } from "./described/phrases.js";

function describe(): PartDescription {
  return {
    description: "Temperature sensor of a DDR3 or DDR4 module",
    // The top three bits are alarms.
    sensors: { temp: { kind: "temperature", ...word(5), bits: [12, 0], signed: true, scale: 0.0625 } },
    increments: false,
    "join-reads": true,
  };
}

export const jc42 = describedDriver(
  "jc42",
  { jc42: describe, "jc-42.4-temp": describe },
  {
    limits: () => ({ temp: { highWarning: word(2), lowWarning: word(3), highCritical: word(4) } }),
  },
);
