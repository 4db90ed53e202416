/** Reading sysfs. Things come and go while they are being read, so what is missing is simply not there. */
import { existsSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { basename, join } from "node:path";

/** BUSWAY_SYSFS moves it, as a container may need. */
export function sysfsPath(...path: string[]): string {
  return join(process.env["BUSWAY_SYSFS"] || "/sys", ...path);
}

export function i2cFolder(...path: string[]): string {
  return sysfsPath("bus/i2c/devices", ...path);
}

export function orNothing<T>(path: string, read: (path: string) => T): T | undefined {
  try {
    return existsSync(path) ? read(path) : undefined;
  } catch {
    return undefined;
  }
}

export function text(path: string): string | undefined {
  return orNothing(path, (file) => readFileSync(file, "utf8").replace(/[\n\0]$/, ""));
}

/** A device-tree property that is one signed number. */
export function cell(path: string): number | undefined {
  const bytes = orNothing(path, (file) => readFileSync(file));
  return bytes?.length === 4 ? bytes.readInt32BE() : undefined;
}

/** The last component of what a link points to. */
export function target(path: string): string | undefined {
  return orNothing(path, (link) => basename(readlinkSync(link)));
}

export function listing(path: string): string[] {
  return orNothing(path, (name) => readdirSync(name)) ?? [];
}
