/** The tree and its properties, as plain objects. */

import type { JsonObject, MessageInitShape } from "@bufbuild/protobuf";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import { checkFlag, invalid, messageOf } from "../../common/errors.js";
import {
  type AddressSource,
  addressSources,
  type ControllerType,
  controllerTypes,
  type MuxStateName,
  muxStates,
  type PropertyType,
  propertyTypes,
} from "../../common/names.js";
import { decodeValue, type PropertyValue } from "../../common/property-value.js";
import { Permission, type Property as PropertyMessage } from "../../gen/busway/v1/controller_pb.js";
import type * as pb from "../../gen/busway/v1/tree_pb.js";
import { present } from "./answers.js";

/** Something that drives a wire. It is the unit of locking. */
export interface ControllerInfo {
  /** It is also its path. */
  readonly name: string;
  /** What it speaks. */
  readonly type: ControllerType;
  /** What is under it: `/dev/i2c-1` or `simulator`. */
  readonly backend: string;
  /** The paths of its own ports. */
  readonly ports: readonly string[];
}

/** A segment where devices sit: one of a controller's or one of a mux's. */
export interface PortInfo {
  /** Such as `i2c1/0/0x72/3`. */
  readonly path: string;
  /** The path of its controller or mux. */
  readonly parent: string;
  /** How many devices sit directly on it. */
  readonly deviceCount: number;
  /** The N of its /dev/i2c-N, if it has one of its own. */
  readonly bus?: number;
  /** Set while it is isolated for hanging its bus. */
  readonly quarantine?: {
    /** When it was first isolated. */
    readonly since: Date;
    /** When a request will next be let through, to try it. */
    readonly retryAt: Date;
    /** The last failure, for people. */
    readonly cause: string;
  };
}

/** One of a device's addresses. */
export interface DeviceAddress {
  /** Without the read/write bit. */
  readonly address: number;
  /** It is a 10-bit address. */
  readonly tenBit: boolean;
  /** Why the device has it. */
  readonly source: AddressSource;
}

/** What a device has if it is a mux. */
export interface MuxInfo {
  /** The paths of its ports. */
  readonly ports: readonly string[];
  /** What the server knew of its switches when it replied. */
  readonly state: MuxStateName;
  /** The path of the connected port, when the state is `open`. */
  readonly openPort?: string;
}

/** A part at an address on a port. */
export interface DeviceInfo {
  /** Such as `i2c1/0/0x72/3/0x48`. */
  readonly path: string;
  /** The path of the port that it sits on. */
  readonly port: string;
  /** Its part name, in lower case. */
  readonly part: string;
  /** A name that can stand for its path. */
  readonly label?: string;
  /** Absent if it has none. It still takes raw I/O. */
  readonly driver?: string;
  /** The declared one first. */
  readonly addresses: readonly DeviceAddress[];
  /** The names that were tried, before the part, in choosing its driver. */
  readonly compatible: readonly string[];
  /** SMBus commands to it carry a packet error code, unless a call says otherwise. */
  readonly pec: boolean;
  /** It may be missing. */
  readonly optional: boolean;
  /** The kernel driver that is bound to it just now. */
  readonly kernelDriver?: string;
  /** `readSensors` has readings for it. */
  readonly hasSensors: boolean;
  /** The size of its memory, if it is an EEPROM. */
  readonly eepromBytes?: number;
  /** Set if it is a mux. */
  readonly mux?: MuxInfo;
}

/** Each list has parents before their children. */
export interface Tree {
  /** Those that the ports and devices belong to. */
  readonly controllers: readonly ControllerInfo[];
  /** The controllers' and the muxes'. */
  readonly ports: readonly PortInfo[];
  /** Muxes included. */
  readonly devices: readonly DeviceInfo[];
}

/** What `watchTree` gives: first the tree, and then each change to it. */
export type TreeChange =
  | {
      /** Always the first. */
      readonly kind: "snapshot";
      /** The tree as it stands. */
      readonly tree: Tree;
    }
  | {
      /** A device was declared, or forgotten. */
      readonly kind: "added" | "removed";
      /** That device. */
      readonly device: DeviceInfo;
    }
  | {
      /** A port went into quarantine, or came out. */
      readonly kind: "port";
      /** The port as it now is. */
      readonly port: PortInfo;
    };

/** What a device is: an entry under `devices` in a board file. */
export interface DeviceDeclaration {
  /** Such as `lm75` or `national,lm75`. It need not have a driver. */
  readonly part: string;
  /** A name, unique on the server, that can stand for its path. */
  readonly label?: string | undefined;
  /** Names to try, before the part, in choosing a driver. */
  readonly compatible?: readonly string[] | undefined;
  /** SMBus commands to it carry a packet error code by default. */
  readonly pec?: boolean | undefined;
  /** It may be missing. */
  readonly optional?: boolean | undefined;
  /** It may have an address that I2C reserves. */
  readonly allowReserved?: boolean | undefined;
  /** Its driver's keys, and `sim`, spelt as in a board file. */
  readonly [setting: string]: unknown;
}

/** One property of a controller. */
export interface Property {
  /** Such as `speed` or `smbus-commands`. */
  readonly name: string;
  /** The type of its values. */
  readonly type: PropertyType;
  /** Whether it can be set on this controller. */
  readonly permission: "ro" | "rw";
  /** Absent if the backend cannot tell. */
  readonly value?: PropertyValue;
  /** Its value before anyone set it. Absent if the backend cannot tell. */
  readonly default?: PropertyValue;
  /** The values that it can have on this controller. */
  readonly possible: readonly PropertyValue[];
  /** What it means and, if it cannot be set here, why. */
  readonly description: string;
}

export function decodeAddress({ address, source }: pb.DeviceAddress): DeviceAddress {
  const { value, tenBit } = present(address);
  return { address: value, tenBit, source: addressSources.name(source) ?? "claimed" };
}

export function decodeDevice(device: pb.Device | undefined): DeviceInfo {
  const {
    path,
    port,
    part,
    label,
    driver,
    kernelDriver,
    addresses,
    compatible,
    pec,
    optional,
    hasSensors,
    eepromBytes,
    mux,
  } = present(device);
  return {
    path,
    port,
    part,
    ...(label && { label }),
    ...(driver && { driver }),
    ...(kernelDriver && { kernelDriver }),
    addresses: addresses.map(decodeAddress),
    compatible,
    pec,
    optional,
    hasSensors,
    ...(eepromBytes > 0 && { eepromBytes }),
    ...(mux && {
      mux: {
        ports: mux.ports,
        state: muxStates.name(mux.state) ?? "unknown",
        ...(mux.openPort && { openPort: mux.openPort }),
      },
    }),
  };
}

export function decodePort({ path, parent, deviceCount, bus, quarantine }: pb.Port): PortInfo {
  const dates = quarantine && {
    since: timestampDate(present(quarantine.since)),
    retryAt: timestampDate(present(quarantine.retryAt)),
  };
  return {
    path,
    parent,
    deviceCount,
    ...(bus !== undefined && { bus }),
    ...(dates && { quarantine: { ...dates, cause: quarantine.cause } }),
  };
}

export function decodeTree(tree: pb.Tree | undefined): Tree {
  const { controllers, ports, devices } = present(tree);
  return {
    controllers: controllers.map(({ name, type, backend, ports }) => ({
      name,
      type: controllerTypes.name(type) ?? "i2c",
      backend,
      ports,
    })),
    ports: ports.map(decodePort),
    devices: devices.map(decodeDevice),
  };
}

function asJson(settings: object): JsonObject {
  try {
    return JSON.parse(JSON.stringify(settings));
  } catch (error) {
    throw invalid(`a declaration must be plain data: ${messageOf(error).split("\n")[0]}`);
  }
}

export function encodeDeclaration(declaration: DeviceDeclaration): MessageInitShape<typeof pb.DeviceDeclarationSchema> {
  if (typeof declaration?.part !== "string") throw invalid('a declaration must name its part, as in { part: "lm75" }');
  const {
    part,
    label = "",
    compatible = [],
    pec = false,
    optional = false,
    allowReserved,
    "allow-reserved": spelt,
    ...rest
  } = declaration;
  if (!Array.isArray(compatible)) throw invalid("compatible must be an array of names");
  return {
    part,
    label,
    compatible: [...compatible],
    pec: checkFlag("pec", pec) === true,
    optional: checkFlag("optional", optional) === true,
    allowReserved: checkFlag("allowReserved", allowReserved ?? spelt) === true,
    settings: asJson(rest),
  };
}

export function decodeProperty(property: PropertyMessage | undefined): Property {
  const { name, type, permission, possibleValues, description } = present(property);
  const [value, initial] = [decodeValue(property?.value), decodeValue(property?.defaultValue)];
  return {
    name,
    type: propertyTypes.name(type) ?? "text",
    permission: permission === Permission.READ_WRITE ? "rw" : "ro",
    ...(value !== undefined && { value }),
    ...(initial !== undefined && { default: initial }),
    possible: possibleValues.map((possible) => present(decodeValue(possible))),
    description,
  };
}
