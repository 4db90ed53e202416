/** What a driver is. A family of chips is a table of parts and one function. */

import { type Address, addressValue, isTenBit, toAddress } from "../../common/address.js";
import type { ControlArgument, ControlDescription } from "../../common/control.js";
import type { ControlValue } from "../../common/control-value.js";
import type { BuswayError } from "../../common/errors.js";
import type { InventoryKind, Nameplate } from "../../common/inventory.js";
import type { SensorKind } from "../../common/names.js";
import type { Fields, Values } from "../../common/schema.js";
import type { Transfer } from "../i2c/protocol/backend.js";
import type { MuxSpec } from "../i2c/tree/mux.js";
import { type Claim, Device, type DeviceSpec, type Port, type WriteGuard } from "../i2c/tree/tree.js";
import type { PartDescription } from "./described/description.js";
import type { DeviceIo } from "./device-io.js";
import type { Expander } from "./expander.js";
import type { Identification } from "./identification.js";
import type { Unit } from "./pmbus/part.js";

export interface SensorName {
  /** Short and stable, in lower case: `temp`, `remote1`, `vout0`. */
  readonly name: string;
  readonly kind: SensorKind;
}

/** A value in the kind's unit, or why this one sensor has none while the device's others may. */
export type Measurement = SensorName & {
  /** What hwmon calls it apart from its label: `temp2`. */
  readonly channel?: string;
} & ({ readonly value: number } | { readonly error: BuswayError });

/** Something that a chip says is wrong or, with an error, the failure to ask it. */
export interface Alarm {
  /** Stable, and unique in its device: `page0-temperature-ot-fault`. */
  readonly name: string;
  readonly state: "warning" | "critical" | "unknown";
  readonly message: string;
  /** The name of the measurement that it is about. */
  readonly sensor?: string;
  readonly error?: BuswayError;
}

export interface Inspection {
  readonly measurements: readonly Measurement[];
  readonly alarms: readonly Alarm[];
}

export type Sensors = {
  /** If the device does not answer at all, the sweep gives one failed reading, with this name. */
  readonly failureName: SensorName;
  /** For a part with limits or alarms of its own: reads those too. It clears no fault, and puts any page back. */
  readonly inspect?: ((io: DeviceIo) => Promise<Inspection>) | undefined;
} & (
  | {
      /**
       * Where the traffic is always the same, many devices are read as one list. Prefer this.
       */
      readonly transfers: readonly Transfer[];
      /** Without this, a register read may be joined to the next by a repeated START. */
      readonly needsStops?: boolean;
      decode(replies: readonly Uint8Array[]): Measurement[];
    }
  | { read(io: DeviceIo): Promise<Measurement[]> }
);

export type { ControlValue };

export type DriverArgument = ControlArgument & {
  /** A number must be an integer. */
  readonly whole?: boolean;
};

/** A named operation, run in one transaction. Its arguments have been checked against their descriptions. */
export interface Control extends ControlDescription {
  readonly arguments: readonly DriverArgument[];
  run(io: DeviceIo, values: Readonly<Record<string, number | string>>): Promise<Record<string, ControlValue>>;
}

/** Where a byte of memory is: the address to use, and the bytes that set the offset there. */
export interface Location {
  readonly address: Address;
  readonly prefix: Uint8Array;
}

/** A memory that the server reads and writes on the wire. */
export interface WiredMemory {
  /** Selects the offset's bank, if it must. */
  seek(io: DeviceIo, offset: number): Promise<Location>;
  /**
   * Only if a bank stays selected: goes back to the first, where other software expects to find it. A transaction
   * that has selected another bank ends with this.
   */
  rewind?(io: DeviceIo): Promise<void>;
}

/** An EEPROM's memory. */
export type Memory = {
  readonly size: number;
  /** A write wraps within this many bytes. */
  readonly pageSize: number;
  /** A read must stay within this many bytes. */
  readonly bankSize: number;
  readonly readOnly: boolean;
} & (
  | WiredMemory
  | {
      /** A kernel driver has the part, and offers its memory as a file. */
      readonly file: {
        read(offset: number, length: number): Promise<Uint8Array>;
        write(offset: number, bytes: Uint8Array): Promise<unknown>;
      };
    }
);

/** What a driver makes of one device. */
export interface Binding {
  /** Addresses beyond the declared one. */
  readonly claims?: readonly Claim[];
  /** How many bytes pick a register. One unless given. */
  readonly registerBytes?: number;
  /** How many registers a write can run through before it wraps. One unless given, as most chips take commands. */
  readonly writeSpan?: number;
  /** An estimate of the memory that it takes beyond what any device does, in bytes. */
  readonly footprint?: number;
  readonly mux?: MuxSpec;
  readonly guard?: WriteGuard | undefined;
  readonly sensors?: Sensors;
  readonly memory?: Memory;
  readonly expander?: Expander;
  /** The kernel driver through which the sensors and the memory are reached. */
  readonly kernelDriver?: string;
  readonly controls?: readonly Control[];
  /** It takes the PMBus commands by name. */
  readonly pmbus?: Unit;
  /** What it is in an inventory, if not a plain EEPROM. Without `read`, its memory is decoded. */
  readonly inventory?: { readonly kind: InventoryKind; readonly read?: (io: DeviceIo) => Promise<Nameplate> };
  /** Finds out whether the device answers, where the probe of a scan would not suit it. Throws if it does not. */
  readonly probe?: (io: DeviceIo) => Promise<unknown>;
  /** Reads its ID registers. Undefined if this one turns out to have none. */
  readonly identify?: ((io: DeviceIo) => Promise<Identification | undefined>) | undefined;
}

export interface Driver {
  readonly name: string;
  readonly parts: readonly string[];
  /** Those whose claims give way to other devices as a board loads: see `board/yielding.ts`. */
  readonly yieldingParts?: readonly string[];
  /** What the part is, in a few words, if its description does not say. */
  summary?(part: string): string;
  /** All that the part can give, if its description does not say. Its settings may add to that. */
  readings?(part: string, settings?: Readonly<Record<string, unknown>>): readonly SensorName[];
  /** If the part is data. */
  description?(part: string): PartDescription | undefined;
  /** Its own keys in a device's declaration. */
  settings(part: string): Fields;
  /** Throws if the part cannot have the address. It must not touch the bus. */
  bind(part: string, address: Address, settings: Record<string, unknown>): Binding;
}

export function defineDriver<Part, F extends Fields = Record<never, never>>(definition: {
  readonly name: string;
  readonly parts: Readonly<Record<string, Part>>;
  readonly summary?: string;
  readonly yieldingParts?: readonly string[];
  readings?(part: Part): readonly SensorName[];
  readonly settings?: F | ((part: Part) => F);
  bind(part: Part, address: Address, settings: Values<F>): Binding;
}): Driver {
  const { name, parts, summary = "", yieldingParts = [], readings, settings, bind } = definition;
  // The table hands a driver only its own parts, and only settings that passed its own fields.
  return {
    name,
    parts: Object.keys(parts),
    yieldingParts,
    summary: () => summary,
    readings: (part) => readings?.(parts[part] as Part) ?? [],
    settings: (part) => (typeof settings === "function" ? settings(parts[part] as Part) : settings) ?? {},
    bind: (part, address, values) => bind(parts[part] as Part, address, values as Values<F>),
  };
}

export function offsetAddress(base: Address, offset: number): Address {
  return toAddress(addressValue(base) + offset, isTenBit(base));
}

/** A device with what its driver makes of it. The tree knows nothing of drivers, and sees only a `Device`. */
export class BoundDevice extends Device {
  /** @param whileBound Its binding while a kernel driver has it. */
  constructor(
    port: Port,
    spec: DeviceSpec,
    private readonly own: Binding,
    private readonly whileBound?: () => Binding | undefined,
  ) {
    super(port, spec);
    if (own.guard) this.guards.add(own.guard);
  }

  get binding(): Binding {
    return this.whileBound?.() ?? this.own;
  }
}

export function bindingOf(device: Device): Binding {
  return device instanceof BoundDevice ? device.binding : {};
}
