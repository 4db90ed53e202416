/** What the sweep and the controls need to know of one PMBus device. */
import type { BuswayError } from "../../../common/errors.js";
import type { Control, ControlValue, SensorName } from "../driver.js";
import type { Identification } from "../identification.js";
import { type Limit, QUANTITIES, type Quantity } from "./commands.js";
import type { Format } from "./formats.js";
import type { Inquiry } from "./inquiry.js";
import type { Habits, Link } from "./link.js";
import type { Repertoire } from "./repertoire.js";
import type { Roster } from "./roster.js";

export interface Channel extends SensorName {
  readonly quantity: Quantity;
  readonly command: number;
}

/** `index` picks among a page's temperatures or fans. */
export function channel(name: string, quantity: Quantity, index = 0): Channel {
  const { kind, command } = QUANTITIES[quantity];
  return { name, kind, quantity, command: command + index };
}

/** Why a channel has no value. One that is `lacked` is no error, unless it has had a value before. */
export interface Objection {
  readonly outcome: "failed" | "lacked";
  readonly error: BuswayError;
}

export interface Page {
  readonly channels: readonly Channel[];
  /** Or why the quantity cannot be converted. */
  format(quantity: Quantity): Format | BuswayError;
  /** Why the channel is not worth reading, as the part is set up. */
  exclude?(channel: Channel): Objection | undefined | Promise<Objection | undefined>;
  /** Why the word that was read is no measurement. */
  screen?(channel: Channel, word: number): Promise<Objection | undefined>;
  /** Where the limit is, if not at its standard command, or why it cannot be set. */
  locate?(limit: Limit): number | BuswayError;
}

/** Describes the page, which has been selected. */
export type PageReader = (page: number) => Promise<Page>;

/** A control, which talks to the device through an inquiry that suits the part. */
export interface PartControl extends Omit<Control, "run"> {
  run(
    inquiry: Inquiry,
    values: Readonly<Record<string, number | string>>,
    roster: Roster,
  ): Promise<Record<string, ControlValue>>;
}

export interface Part {
  readonly pages: number;
  readonly limits: readonly Limit[];
  /** Its channels are guesses, of which it may lack any. */
  readonly isGeneric?: true;
  readonly controls?: readonly PartControl[];
  identify?(link: Link): Promise<Identification | undefined>;
  /** If a page fails before it has given any reading, the sweep gives one failed reading, with this name. */
  failureName(page: number): SensorName;
  select(inquiry: Inquiry, page: number): Promise<void>;
  /** Called in each transaction, because another owner may have changed the configuration. */
  open(inquiry: Inquiry): PageReader | Promise<PageReader>;
  info(inquiry: Inquiry): Promise<Record<string, ControlValue>>;
}

/** One declared device, and all that is remembered of it. */
export interface Unit {
  readonly part: Part;
  /** The readings that the board file says to leave out. */
  readonly unused: readonly string[];
  readonly habits: Habits;
  readonly roster: Roster;
  /** Only a generic part has one. */
  readonly repertoire: Repertoire | undefined;
}
