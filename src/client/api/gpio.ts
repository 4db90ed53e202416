import { decodeValue, encodeValue } from "../../common/property-value.js";
import { Permission } from "../../gen/busway/v1/controller_pb.js";
import * as pb from "../../gen/busway/v1/gpio_pb.js";
import type { CallOptions } from "../transport/call-options.js";
import type { Link } from "../transport/link.js";
import { present } from "./answers.js";

export type AttributeValue = string | number;

export interface Attribute {
  readonly name: string;
  readonly protection: "ro" | "rw";
  readonly value: AttributeValue;
  /** What it can be on this pin. */
  readonly possible: readonly AttributeValue[];
}

export interface PinInfo {
  /** `CONTROLLER/NUMBER` */
  readonly target: string;
  readonly number: number;
  readonly name: string;
  readonly dpio?: string;
}

export interface GpioControllerInfo {
  readonly name: string;
  /** What is under it, for people. */
  readonly provider: string;
  /** The path of the expander, if it is one. */
  readonly device?: string;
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

/** A pin, as `CONTROLLER/PIN` or by a name that is unique. */
export class Pin {
  constructor(
    private readonly link: Link,
    readonly target: string,
  ) {}

  /** Reads the hardware, and does not change it. */
  async get(options?: CallOptions): Promise<PinInfo & { readonly attributes: readonly Attribute[] }> {
    const { pin, attributes } = await this.link.unary(pb.GpioService.method.getPin, { target: this.target }, options);
    return { ...decodePin(pin), attributes: attributes.map(decodeAttribute) };
  }

  /** Sets all of the attributes or none. A refusal lists each bad one in the error's `attributes`. */
  async set(changes: Readonly<Record<string, AttributeValue>>, options?: CallOptions): Promise<PinInfo> {
    const attributes = Object.fromEntries(Object.entries(changes).map(([name, value]) => [name, encodeValue(value)]));
    return decodePin(
      (await this.link.unary(pb.GpioService.method.updatePin, { target: this.target, attributes }, options)).pin,
    );
  }
}
