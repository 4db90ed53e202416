/** A chip as the wire sees it. */
import { type Address, addressValue } from "../../../common/address.js";
import { crc8 } from "../../../common/pec.js";
import type { Fields, Values } from "../../../common/schema.js";
import type { Drift } from "./drift.js";

export interface Model {
  /** Every connected chip hears a START and its address. Returns whether this one acknowledges. */
  start(address: Address, reading: boolean): boolean;
  /** Returns whether it acknowledges the byte. */
  write(byte: number): boolean;
  read(): number;
  /** Heard by the chips that acknowledged an address since the last one. */
  stop(): void;
  /** A mux's: the names of the ports that it connects. */
  connected?(): readonly string[];
  /** A mux's: its reset line is active. */
  reset?(): void;
  /** An expander's: the level to which it drives a pin, if it does. */
  driven?(pin: number): boolean | undefined;
  /** An expander's: the levels that the outside world gives its pins. */
  readonly external?: boolean[];
}

/** What a model may want to know of its device's declaration. */
export interface Placement {
  readonly address: Address;
  readonly pec: boolean;
  readonly settings: Readonly<Record<string, unknown>>;
  /** Only if its readings are to move with time. */
  readonly drift?: Drift | undefined;
}

export interface ModelFamily {
  readonly parts: readonly string[];
  /** Its keys under `sim`. */
  readonly state: Fields;
  make(part: string, placement: Placement, state: Record<string, unknown>): Model;
}

export function defineModel<Part, F extends Fields = Record<never, never>>(definition: {
  readonly parts: Readonly<Record<string, Part>>;
  readonly state?: F;
  make(part: Part, placement: Placement, state: Values<F>): Model;
}): ModelFamily {
  const { parts, make } = definition;
  // The table hands a family only its own parts, and only state that passed its own fields.
  return {
    parts: Object.keys(parts),
    // A definition may make its keys only when they are asked for.
    get state() {
      return definition.state ?? {};
    },
    make: (part, placement, values) => make(parts[part] as Part, placement, values as Values<F>),
  };
}

export interface Commands {
  /** Whether the chip acknowledges this command code. All of them, unless given. */
  knows?(command: number): boolean;
  /** Undefined refuses the read. */
  read(command: number): readonly number[] | undefined;
  /** The bytes after the command. With `pec`, `pecIsRight` says whether the last could be a PEC. */
  write(command: number, data: readonly number[], pecIsRight: boolean): void;
  /** Follow what is read with a PEC. Otherwise the bus floats high. */
  readonly pec?: boolean;
}

/** The usual chip: the first byte written picks a register or command, which stays picked. */
export function commandModel(address: Address, commands: Commands): Model {
  let command = 0;
  let written: number[] = [];
  let reply: number[] = [];
  let crc = 0;
  const finishWrite = (): void => {
    if (written.length > 0) commands.write(command, written.slice(1), crc === 0);
    written = [];
  };
  return {
    start(heard, reading) {
      if (heard !== address) return false;
      if (reading && written.length === 1) written = [];
      finishWrite();
      crc = crc8([(addressValue(address) << 1) | Number(reading)], crc);
      const bytes = reading ? commands.read(command) : [];
      reply = bytes && commands.pec ? [...bytes, crc8(bytes, crc)] : [...(bytes ?? [])];
      if (!bytes) crc = 0;
      return bytes !== undefined;
    },
    write(byte) {
      if (written.length === 0) {
        if (commands.knows?.(byte) === false) return false;
        command = byte;
      }
      written.push(byte);
      crc = crc8([byte], crc);
      return true;
    },
    read: () => reply.shift() ?? 0xff,
    stop() {
      finishWrite();
      crc = 0;
    },
  };
}

export function bigEndian(word: number): number[] {
  return [(word >> 8) & 0xff, word & 0xff];
}

export function littleEndian(word: number): number[] {
  return bigEndian(word).reverse();
}
