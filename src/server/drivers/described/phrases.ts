/** Pieces that the descriptions of several built-in families have in common. */
import { SHUT_DOWN } from "../sensor-registers.js";
import { UNUSED_ADVICE } from "../unused-readings.js";
import type { Condition, DescribedFault, PartDescription, RegisterField } from "./description.js";

export type Descriptions = Record<string, () => PartDescription>;

/** A family's table, with each row described only when it is asked for. */
export function family<Row>(
  rows: Readonly<Record<string, Row>>,
  describe: (row: Row) => PartDescription,
): Descriptions {
  return Object.fromEntries(Object.entries(rows).map(([name, row]) => [name, () => describe(row)]));
}

/** Two bytes, the high one first. */
export function word(register: number): RegisterField & { readonly register: number } {
  return { register, bytes: 2 };
}

/** Any of the bits is set. With no place, they are in the sensor's own register. */
export function anySet(mask: number, place: RegisterField = {}): Condition {
  return { ...place, mask, not: 0 };
}

export function noneSet(mask: number, place: RegisterField): Condition {
  return { ...place, mask, value: 0 };
}

export function stopped(when: Condition, control?: string): DescribedFault {
  return { when, message: SHUT_DOWN, control };
}

export function turnedOff(when: Condition, control?: string): DescribedFault {
  return { when, message: `its channel is turned off; ${UNUSED_ADVICE}`, control };
}

export function openDiode(when: Condition): DescribedFault {
  return { when, message: "its diode is not connected" };
}

export function diodeName(channel: number): string {
  return channel === 0 ? "local" : `remote${channel}`;
}

/** So many channels, each made with its name from its number. */
export function channels<T>(count: number, make: (channel: number) => readonly [string, T]): Record<string, T> {
  return Object.fromEntries(Array.from({ length: count }, (_, channel) => make(channel)));
}
