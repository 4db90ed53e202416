import { BuswayError, invalid } from "../../common/errors.js";
import type { ControllerType } from "../../common/names.js";
import type { PropertyValue } from "../../common/property-value.js";
import { list, quote, suggestion } from "../../common/text.js";
import { TIMEOUT_MS } from "./protocol/backend.js";
import { largest, supportedProtocols, supports } from "./protocol/translate.js";
import type { Transaction } from "./transaction/transaction.js";
import type { Controller } from "./tree/tree.js";

export interface Property {
  readonly name: string;
  readonly value: PropertyValue | undefined;
  readonly defaultValue: PropertyValue | undefined;
  readonly possible: readonly PropertyValue[];
  /** In place of `possible`, where there are too many to list. */
  readonly range?: { readonly min: number; readonly max: number };
  readonly description: string;
  readonly set?: (value: number) => void;
}

export function controllerType({ backend }: Controller): ControllerType {
  return backend.capabilities.i2c ? "i2c" : "smbus";
}

function fixed(name: string, value: PropertyValue, description: string): Property {
  return { name, value, defaultValue: value, possible: [value], description };
}

function speed({ backend }: Controller): Property {
  const { hz, defaultHz, control } = backend.speed;
  const common = { name: "speed", value: hz, defaultValue: defaultHz };
  return control.kind === "settable"
    ? { ...common, possible: control.possibleHz, description: "Clock rate in Hz", set: control.set }
    : { ...common, possible: hz === undefined ? [] : [hz], description: `Clock rate in Hz; ${control.why}` };
}

function timeout({ backend }: Controller): Property[] {
  if (!backend.timeout) return [];
  const { ms, defaultMs, set } = backend.timeout;
  const description = `How long a transfer may take, from ${TIMEOUT_MS.min} to ${TIMEOUT_MS.max} ms, for every user of the adapter`;
  return [
    { name: "timeout-ms", value: ms, defaultValue: defaultMs, possible: [], range: TIMEOUT_MS, description, set },
  ];
}

export function propertiesOf(controller: Controller): Property[] {
  const can = controller.backend.capabilities;
  return [
    fixed("type", controllerType(controller), "What the controller speaks"),
    fixed("ports", controller.ports.length, "How many ports it has"),
    speed(controller),
    fixed("smbus-commands", supportedProtocols(can), "The SMBus commands that it runs, by itself or as I2C"),
    fixed("pec", supports(can, "read-word", true), "Whether it can use packet error codes"),
    fixed("ten-bit", can.tenBit, "Whether it can send 10-bit addresses"),
    fixed("max-read", largest(can).read, "The longest read in bytes"),
    fixed("max-write", largest(can).write, "The longest write in bytes"),
    fixed("max-block", can.maxBlock, "The longest SMBus block that it can read, in bytes"),
    ...timeout(controller),
  ];
}

export function findProperty(controller: Controller, name: string): Property {
  const properties = propertiesOf(controller);
  const property = properties.find((candidate) => candidate.name === name);
  if (property) return property;
  const names = properties.map((candidate) => candidate.name);
  const message = `${controller.name} has no property ${quote(name)} (properties: ${list(names)})${suggestion(name, names)}`;
  throw new BuswayError("NOT_FOUND", message, { path: controller.name });
}

function accepts({ possible, range }: Property, value: number): boolean {
  return range ? Number.isInteger(value) && value >= range.min && value <= range.max : possible.includes(value);
}

/** Checks a change, and returns the function that makes it and cannot fail. */
export function prepareProperty({ controller }: Transaction, name: string, value: PropertyValue): () => void {
  const property = findProperty(controller, name);
  const { set, possible, range, description } = property;
  const path = controller.name;
  if (!set) throw new BuswayError("READ_ONLY", `${name} cannot be set on ${path}. ${description}`, { path });
  if (typeof value !== "number" || !accepts(property, value)) {
    const allowed = range ? `${range.min} to ${range.max}` : list(possible.map(String));
    throw invalid(`${name} on ${path} can be ${allowed}, not ${quote(String(value))}`, path);
  }
  return () => set(value);
}
