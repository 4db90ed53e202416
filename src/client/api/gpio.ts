import { decodeValue, encodeValue } from "../../common/property-value.js";
import { Permission } from "../../gen/busway/v1/controller_pb.js";
import * as pb from "../../gen/busway/v1/gpio_pb.js";
import { type CallOptions, checkObject } from "../transport/call-options.js";
import type { Link } from "../transport/link.js";
import { present } from "./answers.js";
import { checkShape } from "./arguments.js";

/** An attribute's value is text or a number. */
export type AttributeValue = string | number;

/** One attribute of a pin. */
export interface Attribute {
  /** `name`, `input` and `output` are common. Any other has its provider's prefix: `sim:pull`. */
  readonly name: string;
  /** Whether it can be set. While the pin has a DPIO, none can. */
  readonly protection: "ro" | "rw";
  /** As it was just read. */
  readonly value: AttributeValue;
  /** What it can be on this pin. */
  readonly possible: readonly AttributeValue[];
}

/** A pin, without its attributes. */
export interface PinInfo {
  /** `CONTROLLER/NUMBER` */
  readonly target: string;
  /** From 0. */
  readonly number: number;
  /** The board file's name for it, or else its provider's. */
  readonly name: string;
  /** The name of its DPIO, if it has one. */
  readonly dpio?: string;
}

/** Something that has pins. */
export interface GpioControllerInfo {
  /** An expander's is its label, or else its path. */
  readonly name: string;
  /** What is under it, for people. */
  readonly provider: string;
  /** The path of the expander, if it is one. */
  readonly device?: string;
  /** Those that the caller may see. */
  readonly pins: readonly PinInfo[];
}

function decodePin(pin: pb.Pin | undefined): PinInfo {
  const { target, number, name, dpio } = present(pin);
  return { target, number, name, ...(dpio && { dpio }) };
}

export function decodeGpioController({ name, provider, device, pins }: pb.GpioController): GpioControllerInfo {
  return { name, provider, ...(device && { device }), pins: pins.map(decodePin) };
}

function decodeAttribute({ name, protection, value, possibleValues }: pb.Attribute): Attribute {
  const plain = (message: typeof value): AttributeValue => {
    const decoded = present(decodeValue(message));
    return typeof decoded === "number" ? decoded : String(decoded);
  };
  return {
    name,
    protection: protection === Permission.READ_WRITE ? "rw" : "ro",
    value: plain(value),
    possible: possibleValues.map(plain),
  };
}

/** Options for a call that uses a pin. */
export interface PinOptions extends CallOptions {
  /** Go ahead where that may take the pad from another function, which is otherwise `PIN_UNNAMED`. Needs `admin`. */
  readonly force?: boolean | undefined;
}

export function isForced(options: PinOptions | undefined): boolean {
  return checkShape("the options", options ?? {}, { force: "boolean" }).force ?? false;
}

/** A pin, as `CONTROLLER/PIN` or by a name that is unique. */
export class Pin {
  constructor(
    private readonly link: Link,
    /** As it was given. */
    readonly target: string,
  ) {}

  /** Reads the hardware, and does not change it. */
  async get(options?: PinOptions): Promise<
    PinInfo & {
      /** Each with its value and its possible values. */
      readonly attributes: readonly Attribute[];
    }
  > {
    const request = { target: this.target, force: isForced(options) };
    const { pin, attributes } = await this.link.unary(pb.GpioService.method.getPin, request, options);
    return { ...decodePin(pin), attributes: attributes.map(decodeAttribute) };
  }

  /** Sets all of the attributes or none. A refusal lists each bad one in the error's `attributes`. */
  async set(changes: Readonly<Record<string, AttributeValue>>, options?: PinOptions): Promise<PinInfo> {
    checkObject("the changes", changes);
    const attributes = Object.fromEntries(Object.entries(changes).map(([name, value]) => [name, encodeValue(value)]));
    const request = { target: this.target, attributes, force: isForced(options) };
    return decodePin((await this.link.unary(pb.GpioService.method.updatePin, request, options)).pin);
  }
}
