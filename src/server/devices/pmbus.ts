/** PMBus commands by name. All that can be refused without the bus is refused here. */
import { BuswayError, invalid } from "../../common/errors.js";
import { bindingOf } from "../drivers/driver.js";
import { parseSetting } from "../drivers/pmbus/by-name/meaning.js";
import { readByName, type Value } from "../drivers/pmbus/by-name/read.js";
import { findCommand, hazardOf } from "../drivers/pmbus/by-name/table.js";
import { sendByName, type Written, writeByName } from "../drivers/pmbus/by-name/write.js";
import type { Unit } from "../drivers/pmbus/part.js";
import type { Caller } from "../i2c/lock/caller.js";
import type { Device } from "../i2c/tree/tree.js";
import { lacks, useDevice } from "./use.js";

export interface WriteRequest {
  readonly command: string;
  readonly page: number | undefined;
  readonly value: number | string | undefined;
  readonly yes: boolean;
}

function unitOf(device: Device, page: number | undefined): Unit {
  const { path } = device;
  const { pmbus, kernelDriver } = bindingOf(device);
  if (kernelDriver) {
    const why = `${path} is driven by the kernel's ${kernelDriver}, which remembers its page: unbind that first`;
    throw new BuswayError("KERNEL_OWNED", why, { path });
  }
  if (!pmbus) throw lacks(device, 'PMBus commands; a PMBus part with no driver of its own can be declared as "pmbus"');
  const { pages, isGeneric } = pmbus.part;
  if (page === undefined || page < pages) return pmbus;
  const has = pages === 1 ? "only page 0" : `pages 0 to ${pages - 1}`;
  throw invalid(`${path} has ${has}, and no page ${page}${isGeneric ? '; declare more with "pages"' : ""}`, path);
}

/** @param name Empty for all that the part is known to have. */
export function readPmbus(caller: Caller, device: Device, name: string, page: number | undefined): Promise<Value[]> {
  const unit = unitOf(device, page);
  const command = name === "" ? undefined : findCommand(name);
  if (command?.data.kind === "none") throw invalid(`${command.name} has nothing to read: it can only be sent`);
  return useDevice(caller, device, "read", (io) => readByName(io, unit, command, page));
}

/** @param authorize Throws if the caller may not send this command with no data. Other writes are checked on the wire. */
export function writePmbus(
  caller: Caller,
  device: Device,
  { command: name, page, value, yes }: WriteRequest,
  authorize: (code: number) => void,
): Promise<Written> {
  const { path } = device;
  const unit = unitOf(device, page);
  const command = findCommand(name);
  if (command.access === "read-only") throw invalid(`${command.name} can only be read`, path);
  const setting = parseSetting(command, value);
  if (!setting) authorize(command.code);
  if (page === undefined && unit.part.pages > 1)
    throw invalid(`${path} has pages 0 to ${unit.part.pages - 1}: say which, with --page (in the SDK, "page")`, path);
  const hazard = hazardOf(command, unit.part.moved);
  if (hazard && !yes) throw invalid(`${hazard}: to go ahead, add --yes (in the SDK, "yes: true")`, path);
  return useDevice(caller, device, "write", (io) =>
    setting ? writeByName(io, unit, command, page ?? 0, setting) : sendByName(io, unit, command, page ?? 0),
  );
}
