import { BuswayError, invalid, overLimit } from "../../common/errors.js";
import type { AttributeFault } from "../../common/names.js";
import type { PropertyValue } from "../../common/property-value.js";
import { clip, list, quote } from "../../common/text.js";
import type { Caller } from "../i2c/lock/caller.js";
import type { Pin } from "./controller.js";
import type { Attribute, AttributeValue, Pins } from "./provider.js";

const MAX_CHANGES = 16;

async function read(pins: Pins, pin: Pin): Promise<Attribute[]> {
  return [{ name: "name", value: pin.name, writable: false, possible: [] }, ...(await pins.attributes(pin.number))];
}

export async function getAttributes(caller: Caller, pin: Pin): Promise<Attribute[]> {
  const attributes = await pin.use(caller, "read", (pins) => read(pins, pin));
  return pin.dpio ? attributes.map((attribute) => ({ ...attribute, writable: false })) : attributes;
}

function faultOf(
  all: readonly Attribute[],
  name: string,
  given: PropertyValue | undefined,
): [AttributeFault, string] | undefined {
  const attribute = all.find((candidate) => candidate.name === name);
  if (!attribute) return ["unknown-attribute", `unknown attribute (attributes: ${list(all.map((one) => one.name))})`];
  const { value, writable, possible, known = [] } = attribute;
  if (!writable) return ["read-only", "read-only"];
  if (typeof given !== typeof value)
    return ["wrong-type", `wrong type: it takes ${typeof value === "number" ? "a number" : "text"}`];
  if (possible.some((one) => one === given)) return undefined;
  const choices = `(possible: ${list(possible.map(String))})`;
  return known.some((one) => one === given)
    ? ["not-possible", `${quote(String(given))} is not possible on this pin ${choices}`]
    : ["unknown-value", `unknown value ${quote(String(given))} ${choices}`];
}

function checkUnfrozen({ dpio, target }: Pin): void {
  if (dpio)
    throw new BuswayError("PIN_FROZEN", `${target} has the DPIO ${quote(dpio.name)}, so its attributes cannot change`, {
      path: target,
    });
}

export async function updateAttributes(
  caller: Caller,
  pin: Pin,
  changes: readonly (readonly [string, PropertyValue | undefined])[],
): Promise<void> {
  const path = pin.target;
  if (changes.length === 0) throw invalid("name at least one attribute to set", path);
  if (changes.length > MAX_CHANGES) throw overLimit("attributes in an update", MAX_CHANGES, path);
  checkUnfrozen(pin);
  await pin.use(caller, "write", async (pins, toTheEnd) => {
    const all = await read(pins, pin);
    const faults = changes.flatMap(([name, value]) => {
      const [cause, why] = faultOf(all, name, value) ?? [];
      return cause ? { name: clip(name, 64), cause, why } : [];
    });
    if (faults.length > 0) {
      const message = [`${path} was not changed:`, ...faults.map(({ name, why }) => `  ${quote(name)}: ${why}`)].join(
        "\n",
      );
      throw new BuswayError("BAD_ATTRIBUTES", message, {
        path,
        attributes: faults.map(({ name, cause }) => ({ name, cause })),
      });
    }
    checkUnfrozen(pin);
    await toTheEnd.apply(pin.number, Object.fromEntries(changes) as Record<string, AttributeValue>);
  });
}
