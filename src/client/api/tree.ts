/** The tree and its properties, as plain objects. */

import type { JsonObject, MessageInitShape } from "@bufbuild/protobuf";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import { invalid } from "../../common/errors.js";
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

export interface ControllerInfo {
  readonly name: string;
  readonly type: ControllerType;
  /** What is under it: `/dev/i2c-1` or `simulator`. */
  readonly backend: string;
  readonly ports: readonly string[];
}

export interface PortInfo {
  readonly path: string;
  /** The path of its controller or mux. */
  readonly parent: string;
  readonly deviceCount: number;
  /** The N of its /dev/i2c-N, if it has one of its own. */
  readonly bus?: number;
  /** Set while it is isolated for hanging its bus. */
  readonly quarantine?: { readonly since: Date; readonly retryAt: Date; readonly cause: string };
}

export interface DeviceAddress {
  readonly address: number;
  readonly tenBit: boolean;
  readonly source: AddressSource;
}

export interface MuxInfo {
  readonly ports: readonly string[];
  readonly state: MuxStateName;
  readonly openPort?: string;
}

export interface DeviceInfo {
  readonly path: string;
  readonly port: string;
  readonly part: string;
  readonly label?: string;
  readonly driver?: string;
  /** The declared one first. */
  readonly addresses: readonly DeviceAddress[];
  readonly compatible: readonly string[];
  readonly pec: boolean;
  readonly optional: boolean;
  /** The kernel driver that is bound to it just now. */
  readonly kernelDriver?: string;
  readonly hasSensors: boolean;
  /** The size of its memory, if it is an EEPROM. */
  readonly eepromBytes?: number;
  readonly mux?: MuxInfo;
}

/** Each list has parents before their children. */
export interface Tree {
  readonly controllers: readonly ControllerInfo[];
  readonly ports: readonly PortInfo[];
  readonly devices: readonly DeviceInfo[];
}

export type TreeChange =
  | { readonly kind: "snapshot"; readonly tree: Tree }
  | { readonly kind: "added" | "removed"; readonly device: DeviceInfo }
  /** A port went into quarantine, or came out. */
  | { readonly kind: "port"; readonly port: PortInfo };

/** What a device is: an entry under `devices` in a board file. */
export interface DeviceDeclaration {
  readonly part: string;
  readonly label?: string | undefined;
  /** Names to try, before the part, in choosing a driver. */
  readonly compatible?: readonly string[] | undefined;
  readonly pec?: boolean | undefined;
  readonly optional?: boolean | undefined;
  readonly allowReserved?: boolean | undefined;
  /** Its driver's keys, and `sim`, spelt as in a board file. */
  readonly [setting: string]: unknown;
}

export interface Property {
  readonly name: string;
  readonly type: PropertyType;
  readonly permission: "ro" | "rw";
  /** Absent if the backend cannot tell. */
  readonly value?: PropertyValue;
  readonly default?: PropertyValue;
  readonly possible: readonly PropertyValue[];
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
  const settings: JsonObject = JSON.parse(JSON.stringify(rest));
  return {
    part,
    label,
    compatible: [...compatible],
    pec,
    optional,
    allowReserved: allowReserved ?? spelt === true,
    settings,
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
