import { openSync } from "node:fs";
import { ERRNO, errnoOf } from "../errno.js";
import { deviceFile } from "../i2c/i2c-dev.js";

/** A descriptor of /dev/i2c-N, or a negative errno. Opening never waits for the bus. */
export function openDeviceFile(bus: number): number {
  try {
    return openSync(deviceFile(bus), "r+");
  } catch (error) {
    return -(errnoOf(error) ?? ERRNO.EIO);
  }
}
