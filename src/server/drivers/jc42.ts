/** The JEDEC JC-42.4 sensor of DDR3 and DDR4 modules. Many makers have their own IDs, so none is checked. */
import { defineDriver } from "./driver.js";
import { bigEndian, oneTemperature, signed } from "./sensor-registers.js";

const TEMPERATURE = 5;

export const jc42 = defineDriver({
  name: "jc42",
  parts: { jc42: {}, "jc-42.4-temp": {} },
  // The top three bits are alarms.
  bind: (_, address) => ({
    sensors: oneTemperature(address, TEMPERATURE, (reply) => signed(bigEndian(reply), 13) / 16),
  }),
});
