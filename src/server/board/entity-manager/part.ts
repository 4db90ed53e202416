/** Which part an entry is, and the keys that follow from that. */
import { findDriver } from "../../drivers/table.js";
import { type Entry, Inexpressible } from "./entry.js";

export interface PartKeys {
  readonly part: string;
  readonly [key: string]: unknown;
}

/** One tachometer of a fan controller, whose part the entry does not name. */
export const FAN = "I2CFan";

/** These have a `Bus` or an `Address` that is not that of an I2C device of their own. */
const OTHER_THINGS: readonly (readonly [type: RegExp, why: string])[] = [
  [/^Ipmb/i, "it is reached by IPMB, through another controller"],
  [/^XeonCPU$/i, "it is reached by PECI"],
  [/I3C/i, "it is on an I3C bus"],
  [/^PSUPresence$/i, "it is a test for a device, and not a device"],
  [/Firmware$/i, "it says how to update a device's firmware"],
];

/** The keys of a driver that the kernel has from the device tree, and what happens without them. */
const FROM_DEVICE_TREE = {
  "shunt-ohms": "add shunt-ohms, as the kernel's driver has it: busway's own needs it for current and power",
  "vref-volts": "its internal reference is assumed: add vref-volts if the device tree gives it another",
};

export function checkIsDevice(entry: Entry): void {
  if (entry.type === "") throw new Inexpressible("it has no Type");
  if (/^disabled$/i.test(String(entry.take("Status")))) throw new Inexpressible("its Status is disabled");
  const [, why] = OTHER_THINGS.find(([type]) => type.test(entry.type)) ?? [];
  if (why) throw new Inexpressible(why);
}

function partName(entry: Entry): string {
  const type = entry.type.toLowerCase();
  if (entry.type === FAN) return "i2c-fan";
  if (type === "nvme1000") return "nvme";
  if (/^cffps3?$/.test(type)) {
    // Only the first version has one page, and so an input with no number.
    const labels = [entry.take("Labels")].flat();
    return labels.includes("vin") || labels.includes("pin") ? "cffps1" : "cffps";
  }
  return type
    .replace(/^eeprom_/, "at")
    .replace(/(?<=\d)mux$/, "")
    .replace(/[^\w.+-]+/g, "-");
}

export function partKeys(entry: Entry): PartKeys {
  if (entry.type.toUpperCase() === "EEPROM") {
    // A read with one offset byte harms no EEPROM. With two, a small one would store the second.
    entry.warn("its size is not given, so it is a read-only at24c02: name its part, as one above 2 KiB is misread");
    return { part: "at24c02", "read-only": true };
  }
  const part = partName(entry);
  const match = findDriver([part]);
  if (!match) {
    const what = entry.type === FAN ? "it does not name its fan controller" : `there is no driver for ${part}`;
    entry.warn(`${what}, so it has readings only while the kernel drives it`);
  }
  const settings = match?.driver.settings(match.part) ?? {};
  for (const [key, warning] of Object.entries(FROM_DEVICE_TREE)) if (key in settings) entry.warn(warning);
  const hasPec = [entry.take("EnablePEC") === true, entry.take("PEC") === "Required"].includes(true);
  return { part, ...(hasPec && { pec: true }) };
}
