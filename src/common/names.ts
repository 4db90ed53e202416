/** The API's enums as string unions, which both the server and the SDK use in place of numbers. */

import {
  AddressUse as AddressUseEnum,
  ScanProbe as ScanProbeEnum,
  ScanResult as ScanResultEnum,
} from "../gen/busway/v1/address_pb.js";
import { PropertyType as PropertyTypeEnum } from "../gen/busway/v1/controller_pb.js";
import {
  Level as LevelEnum,
  Output as OutputEnum,
  PinEventKind as PinEventKindEnum,
} from "../gen/busway/v1/dpio_pb.js";
import { CheckResult as CheckResultEnum } from "../gen/busway/v1/driver_pb.js";
import { AttributeFault as AttributeFaultEnum, HoldEnding as HoldEndingEnum } from "../gen/busway/v1/error_pb.js";
import { SmbusProtocol as SmbusProtocolEnum } from "../gen/busway/v1/io_pb.js";
import { HealthState as HealthStateEnum, SensorKind as SensorKindEnum } from "../gen/busway/v1/sensor_pb.js";
import {
  AddressSource as AddressSourceEnum,
  ControllerType as ControllerTypeEnum,
  MuxState,
  Right as RightEnum,
} from "../gen/busway/v1/tree_pb.js";
import { enumNames, type NameOf } from "./enums.js";

/** Why a device has an address: it is in its path, or its driver claimed or shares it. */
export type AddressSource = NameOf<typeof AddressSourceEnum>;
export const addressSources = enumNames(AddressSourceEnum);

/** Where the devices that have an address are, as seen from a port. */
export type AddressUse = NameOf<typeof AddressUseEnum>;
export const addressUses = enumNames(AddressUseEnum);

/** What a controller speaks: any I2C transfer, or only SMBus commands. */
export type ControllerType = NameOf<typeof ControllerTypeEnum>;
export const controllerTypes = enumNames(ControllerTypeEnum);

/** How a hold or a reservation ended. `docs/locking.md` gives the cause of each. */
export type HoldEnding = NameOf<typeof HoldEndingEnum>;
export const holdEndings = enumNames(HoldEndingEnum);

/** What the server knows of a mux's switches. */
export type MuxStateName = NameOf<typeof MuxState>;
export const muxStates = enumNames(MuxState);

/** The type of a controller property's values. */
export type PropertyType = NameOf<typeof PropertyTypeEnum>;
export const propertyTypes = enumNames(PropertyTypeEnum);

/** What a grant can allow. `docs/security.md` says what each means. */
export type Right = NameOf<typeof RightEnum>;
export const rights = enumNames(RightEnum);

/** The SMBus command with which a scan probes an address. */
export type ScanProbe = NameOf<typeof ScanProbeEnum>;
export const scanProbes = enumNames(ScanProbeEnum);

/** Whether an address answered a scan, or why it was not probed. */
export type ScanResult = NameOf<typeof ScanResultEnum>;
export const scanResults = enumNames(ScanResultEnum);

/** The shape of an SMBus command. */
export type SmbusProtocol = NameOf<typeof SmbusProtocolEnum>;
export const smbusProtocols = enumNames(SmbusProtocolEnum);

/** What a sensor measures. */
export type SensorKind = NameOf<typeof SensorKindEnum>;
export const sensorKinds = enumNames(SensorKindEnum);

/** How a reading, a problem or a board is judged. `unknown` is for what could not be read. */
export type HealthState = NameOf<typeof HealthStateEnum>;
export const healthStates = enumNames(HealthStateEnum);

/** What a check found of a declared device. */
export type CheckResult = NameOf<typeof CheckResultEnum>;
export const checkResults = enumNames(CheckResultEnum);

/** The level on a pin. */
export type Level = NameOf<typeof LevelEnum>;
export const levels = enumNames(LevelEnum);

/** What an output does: drive the pin low or high, or leave it as an input. */
export type Output = NameOf<typeof OutputEnum>;
export const outputs = enumNames(OutputEnum);

/** What an event on a watched pin is. */
export type PinEventKind = NameOf<typeof PinEventKindEnum>;
export const pinEventKinds = enumNames(PinEventKindEnum);

/** Why a pin could not be given an attribute. */
export type AttributeFault = NameOf<typeof AttributeFaultEnum>;
export const attributeFaults = enumNames(AttributeFaultEnum);
