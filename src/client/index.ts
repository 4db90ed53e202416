/** The SDK. It loads neither the server nor a native addon. */

export { type BitOptions, type BitRange, getBits, setBits } from "../common/bits.js";
export type { ControlValue } from "../common/control-value.js";
export * from "../common/decode/index.js";
export type { BadAttribute } from "../common/errors.js";
export { BuswayError, type LockOwner, type Reason } from "../common/errors.js";
export type { DeviceState, EventKind, EventState, ProblemKind } from "../common/health-names.js";
export type { InventoryKind, InventoryResult, Nameplate } from "../common/inventory.js";
export type {
  AddressSource,
  AddressUse,
  AttributeFault,
  CheckResult,
  ControllerType,
  HealthState,
  HoldEnding,
  Level,
  MuxStateName,
  Output,
  PinEventKind,
  PropertyType,
  Right,
  ScanProbe,
  ScanResult,
  SensorKind,
  SmbusProtocol,
} from "../common/names.js";
export type { PartInfo, PartKey, PartReading } from "../common/part.js";
export type { PropertyValue } from "../common/property-value.js";
export type { SensorLimits } from "../common/readings.js";
export type { RegisterLayout } from "../common/register-layout.js";
export type { AddressHolder, AddressMapEntry, Placement, ScanEntry, ScanOptions } from "./api/addresses.js";
export type { Device } from "./api/device.js";
export type { Dpio, DpioDefinition, DpioInfo, OpenDpio, PinEvent } from "./api/dpio.js";
export type { Control, ControlArgument, DeviceCheck } from "./api/drivers.js";
export type { Eeprom, EepromOptions } from "./api/eeprom.js";
export type { Attribute, AttributeValue, GpioControllerInfo, Pin, PinInfo, PinOptions } from "./api/gpio.js";
export type {
  DeviceHealth,
  EventOptions,
  Health,
  HealthChange,
  HealthEvent,
  HealthSubject,
  Problem,
} from "./api/health.js";
export type { Hold, LockOptions } from "./api/hold.js";
export type { InventoryItem } from "./api/inventory.js";
export type { Pmbus, PmbusOptions, PmbusValue, PmbusWrite, PmbusWriteOptions } from "./api/pmbus.js";
export {
  defineRegisters,
  type FieldSpec,
  type RegisterMap,
  type RegisterMapSpec,
  type RegisterSpec,
} from "./api/register-map.js";
export type { PollOptions, Registers } from "./api/registers.js";
export type { Rights } from "./api/rights.js";
export type { Scope } from "./api/scope.js";
export type { Reading, WatchOptions } from "./api/sensors.js";
export type { AccessOptions, Bytes, Message, SmbusOptions, Step, Steps, WriteRead } from "./api/steps.js";
export type { TracedMessage, TraceEvent, TransferRecord } from "./api/trace.js";
export type {
  ControllerInfo,
  DeviceAddress,
  DeviceDeclaration,
  DeviceInfo,
  MuxInfo,
  PortInfo,
  Property,
  Tree,
  TreeChange,
} from "./api/tree.js";
export type { Client, Limits, LockState, ServerInfo } from "./client.js";
export { type ConnectOptions, connect } from "./connect.js";
export type { Reservation, ReserveOptions } from "./reservation.js";
export type { CallOptions } from "./transport/call-options.js";
export type { AbnormalEnding, Grant, QueuePosition } from "./transport/grant.js";
export type { ReservationEnding, ReservationPosition, ReservationState } from "./transport/reservation-grant.js";
export type { TlsOptions } from "./transport/tls.js";
