/** The JEDEC sensors of DDR5 modules. */
import { toNumber } from "../../common/bytes.js";
import type { DeviceIo } from "./device-io.js";
import { defineDriver } from "./driver.js";
import { identified } from "./identification.js";
import { oneTemperature, signed } from "./sensor-registers.js";

export const TEMPERATURE = 0x31;

/** Bits 12 to 2, low byte first, in quarters of a degree. */
export function ddr5Celsius(reply: Uint8Array): number {
  return signed(toNumber(reply, "little") >> 2, 11) / 4;
}

export async function ddr5DeviceType(io: DeviceIo): Promise<number> {
  return ((await io.readByte(0)) << 8) | (await io.readByte(1));
}

export const ts511x = defineDriver({
  name: "ts511x",
  parts: { ts5110: 0x5110, ts5111: 0x5111, ts5210: 0x5210, ts5211: 0x5211 },
  bind: (type, address) => ({
    writeSpan: 256,
    sensors: oneTemperature(address, TEMPERATURE, ddr5Celsius),
    // The last digit is only a grade of accuracy.
    identify: async (io) => identified(await ddr5DeviceType(io), [type, type ^ 1]),
  }),
});
