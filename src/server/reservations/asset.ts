/**
 * What can be reserved. Each has a key, which is a path: two things overlap if one's key is under the other's. A pin's
 * key is under its expander's, so reserving the expander, or a port above it, takes its DPIOs too.
 */
import { BuswayError, invalid } from "../../common/errors.js";
import { isUnder } from "../../common/path.js";
import { quote } from "../../common/text.js";
import { DPIO_PREFIX } from "../access/policy.js";
import { Pin } from "../gpio/controller.js";
import { Dpio } from "../gpio/dpio.js";
import type { Gpio } from "../gpio/gpio.js";
import type { GpioView } from "../gpio/pin-directory.js";
import { reached } from "../i2c/tree/addresses.js";
import { controllerOf, type Node, type Place, resolveNode, Vacancy } from "../i2c/tree/resolve.js";
import { type Controller, Device } from "../i2c/tree/tree.js";

export interface Asset {
  readonly thing: Node | Dpio;
  readonly key: string;
  /** Its path, or a DPIO's name. */
  readonly name: string;
  /** As `name`, but never mistaken for a label. */
  readonly exactName: string;
  /** Undefined for a DPIO that is not on an expander. */
  readonly controller: Controller | undefined;
}

function expanderOf({ controller: { provider } }: Pin): Device | undefined {
  return provider.kind === "expander" ? provider.device : undefined;
}

/** No component of a device's path has a `#`. */
export function keyOfPin(pin: Pin): string {
  const expander = expanderOf(pin);
  return expander ? `${expander.path}/#${pin.number}` : `#${pin.target}`;
}

/** The keys of all that the use of something reaches. A device's shared addresses are heard by its neighbours. */
export function keysOf(subject: Place | Pin): string[] {
  if (subject instanceof Pin) return [keyOfPin(subject)];
  if (!(subject instanceof Device || subject instanceof Vacancy)) return [subject.path];
  const claims = subject instanceof Device ? subject.spec.claims : [subject];
  return [subject.path, ...claims.flatMap(({ address }) => reached(subject.port, address).map(({ path }) => path))];
}

/** `a/b/c` gives `a/b` and `a`. */
export function keysAbove(key: string): string[] {
  const keys: string[] = [];
  for (let end = key.lastIndexOf("/"); end > 0; end = key.lastIndexOf("/", end - 1)) keys.push(key.slice(0, end));
  return keys;
}

export function covers(assets: readonly Asset[], key: string): boolean {
  return assets.some((asset) => isUnder(key, asset.key));
}

export function overlap(a: string, b: string): boolean {
  return isUnder(a, b) || isUnder(b, a);
}

function assetOf(thing: Node | Dpio): Asset {
  if (!(thing instanceof Dpio))
    return { thing, key: thing.path, name: thing.path, exactName: thing.path, controller: controllerOf(thing) };
  thing.checkAllows("open");
  const { name, pin } = thing;
  const controller = expanderOf(pin)?.port.controller;
  return { thing, key: keyOfPin(pin), name, exactName: `${DPIO_PREFIX}${name}`, controller };
}

function nodeIfAny(view: GpioView, path: string): Node | undefined {
  try {
    return resolveNode(view, path);
  } catch (error) {
    if (error instanceof BuswayError) return undefined;
    throw error;
  }
}

export function findAsset(gpio: Gpio, view: GpioView, name: string): Asset {
  if (name.startsWith(DPIO_PREFIX)) return assetOf(gpio.findDpio(view, name.slice(DPIO_PREFIX.length)));
  const dpio = gpio.dpios.get(name);
  if (!dpio || !view.seesDpio(dpio)) return assetOf(resolveNode(view, name));
  const namesake = nodeIfAny(view, name);
  if (!namesake) return assetOf(dpio);
  const choices = `write ${quote(`${namesake.path}/`)} or ${quote(`${DPIO_PREFIX}${name}`)}`;
  throw invalid(`${quote(name)} names both ${namesake.path} and a DPIO: ${choices}`, name);
}
