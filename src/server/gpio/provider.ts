/** What the core needs from whatever has the pins. The hardware is the only source of truth. */

import type { Level } from "../../common/names.js";
import type { LineChoreStep, Orders } from "../i2c/protocol/orders.js";
import type { Wire } from "../i2c/transaction/transaction.js";
import type { Device } from "../i2c/tree/tree.js";
import type { Pin } from "./controller.js";

export type AttributeValue = string | number;

export interface Attribute {
  /** `input` and `output` are common. Any other has its provider's prefix: `sim:pull`. */
  readonly name: string;
  readonly value: AttributeValue;
  readonly writable: boolean;
  /** What it can be on this pin. */
  readonly possible: readonly AttributeValue[];
  /** What it can be on any pin, where that is more. */
  readonly known?: readonly AttributeValue[];
}

export const OUTPUTS = ["disabled", "low", "high"] as const;

/** The two attributes that every pin has. */
export function commonAttributes(input: Level, output: string, outputs: readonly string[]): Attribute[] {
  return [
    { name: "input", value: input, writable: false, possible: ["low", "high"] },
    { name: "output", value: output, writable: true, possible: outputs, known: OUTPUTS },
  ];
}

export function levelOf(high: boolean | number): Level {
  return high ? "high" : "low";
}

export function oppositeOf(level: Level): Level {
  return level === "low" ? "high" : "low";
}

/** Every method throws a `BuswayError` if it fails. */
export interface Pins {
  /** Read afresh, without changing the pin. */
  attributes(pin: number): Promise<Attribute[]>;
  /** The level on the pin itself, whatever its direction. */
  input(pin: number): Promise<Level>;
  /** The same for several, where that costs less than one at a time. */
  inputs?(pins: readonly number[]): Promise<Level[]>;
  /** Makes all of the changes, which have been checked, or none. A level is set before a direction. */
  apply(pin: number, changes: Readonly<Record<string, AttributeValue>>): Promise<void>;
}

export interface Edge {
  readonly level: Level;
  /** Since 1970, with a fraction. */
  readonly timeMs: number;
  /** How many edges went unseen just before this one. */
  readonly lost: number;
}

export interface PinLayout {
  readonly pinNames: readonly string[];
  /** The values that a pin's `output` can have. */
  outputs(pin: number): readonly string[];
}

/** Gives the bits of `mask` in a register the values that they have in `value`. */
export type BitChange = readonly [register: number, mask: number, value: number];

export interface ExpanderLayout extends PinLayout {
  /** What gives a pin an output, in order. */
  changesFor(pin: number, output: string): readonly BitChange[];
}

/** The link to the relay that has a provider's pins. */
export interface ProviderLink {
  /** An order is an output. The standing one outlasts the link, and is in force whenever we have the line. */
  orders(pin: number): Orders<string>;
  /** Undefined unless we have the line. */
  choreStep(pin: number, output: string): LineChoreStep | undefined;
  /** Requests the lines that were kept when the link failed, without changing them. It never rejects. */
  takeLinesAgain(): Promise<void>;
}

/** Pins that need no bus. Its methods may be called at any time, and it keeps those for one pin in order. */
export interface LocalProvider extends PinLayout {
  readonly kind: "local";
  /** For people: `/dev/gpiochip0 (1e780000.gpio)`. */
  readonly description: string;
  readonly pins: Pins;
  /** Present if a relay has them. */
  readonly link?: ProviderLink | undefined;
  /** Whether any use of a pin, even a read, may take its pad from another function for good. */
  mayTakePad?(pin: number): boolean;
  /** Keeps other processes off the pin, without changing it. Resolves to the function that lets go. */
  retain(pin: number): Promise<() => void>;
  /** Reports each change of the pin's level, to any number of listeners. Resolves to the function that stops. */
  listen(pin: number, onEdge: (edge: Edge) => void, onFailure: (error: unknown) => void): Promise<() => void>;
  close(): Promise<void>;
}

/** Pins on an I2C device. */
export interface ExpanderProvider extends ExpanderLayout {
  readonly kind: "expander";
  readonly device: Device;
  readonly pollMs: number;
  /** The pin that its interrupt output is wired to. */
  readonly interrupt: Pin | undefined;
  pinsOver(wire: Wire, intent: "read" | "write"): Pins;
}

export type Provider = LocalProvider | ExpanderProvider;
