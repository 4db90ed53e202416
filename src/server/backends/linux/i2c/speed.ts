import { readFile } from "node:fs/promises";
import type { Speed } from "../../../i2c/protocol/backend.js";

/** aspeed reads the first; the common binding has the second. */
const PROPERTIES = ["bus-frequency", "clock-frequency"];

async function readHz(bus: number): Promise<number | undefined> {
  for (const property of PROPERTIES) {
    const cell = await readFile(`/sys/bus/i2c/devices/i2c-${bus}/of_node/${property}`).catch(() => undefined);
    if (cell?.length === 4) return cell.readUInt32BE();
  }
  return undefined;
}

/** The clock rate that the device tree asks for, if it asks for one. */
export async function readSpeed(bus: number): Promise<Speed> {
  const hz = await readHz(bus);
  const why = "Linux sets it at boot, from the device tree or firmware, and i2c-dev cannot change it";
  return { hz, defaultHz: hz, control: { kind: "fixed", why } };
}
