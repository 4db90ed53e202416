/** A driver's named operations. */
import { BuswayError, invalid } from "../../common/errors.js";
import { list, quote, suggestion } from "../../common/text.js";
import { bindingOf, type Control, type ControlValue, type DriverArgument } from "../drivers/driver.js";
import type { Caller } from "../i2c/lock/caller.js";
import type { Device } from "../i2c/tree/tree.js";
import { useDevice } from "./use.js";

export function controlsOf(device: Device): readonly Control[] {
  return bindingOf(device).controls ?? [];
}

function parseArgument(argument: DriverArgument, given: ControlValue | undefined): number | string {
  const shown = quote(String(given ?? ""));
  if (argument.type === "text") {
    if (typeof given === "string" && argument.choices.includes(given)) return given;
    throw invalid(`${argument.name} must be one of ${argument.choices.join(", ")}, not ${shown}`);
  }
  const { min, max, whole } = argument;
  const value = typeof given === "string" && given.trim() !== "" ? Number(given) : given;
  if (typeof value === "number" && value >= min && value <= max && (!whole || Number.isInteger(value))) return value;
  throw invalid(`${argument.name} must be a ${whole ? "whole " : ""}number from ${min} to ${max}, not ${shown}`);
}

function parseArguments(
  control: Control,
  given: readonly (readonly [string, ControlValue | undefined])[],
): Record<string, number | string> {
  const names = control.arguments.map(({ name }) => name);
  const values: Record<string, number | string> = {};
  for (const [name, value] of given) {
    const argument = control.arguments.find((candidate) => candidate.name === name);
    if (!argument)
      throw invalid(
        `${control.name} has no argument ${quote(name)} (arguments: ${list(names)})${suggestion(name, names)}`,
      );
    if (name in values) throw invalid(`${name} is given twice`);
    values[name] = parseArgument(argument, value);
  }
  const missing = control.arguments.filter(({ name, required }) => required && !(name in values));
  if (missing.length > 0) throw invalid(`${control.name} needs ${missing.map(({ name }) => name).join(" and ")}`);
  return values;
}

export function findControl(device: Device, name: string): Control {
  const control = controlsOf(device).find((candidate) => candidate.name === name);
  if (control) return control;
  const names = controlsOf(device).map((candidate) => candidate.name);
  const message = `${device.path} has no control ${quote(name)} (controls: ${list(names)})${suggestion(name, names)}`;
  throw new BuswayError("UNSUPPORTED", message, { path: device.path });
}

export function runControl(
  caller: Caller,
  device: Device,
  control: Control,
  given: readonly (readonly [string, ControlValue | undefined])[],
): Promise<Record<string, ControlValue>> {
  const values = parseArguments(control, given);
  return useDevice(caller, device, control.writes ? "write" : "read", (io) => control.run(io, values));
}
