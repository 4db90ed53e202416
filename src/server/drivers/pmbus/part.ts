/** What the sweep and the controls need to know of one PMBus device. */
import type { BuswayError } from "../../../common/errors.js";
import { list } from "../../../common/text.js";
import type { Control, ControlValue, SensorName } from "../driver.js";
import type { Identification } from "../identification.js";
import { type Limit, QUANTITIES, type Quantity, type StandardQuantity } from "./commands.js";
import type { Format } from "./formats.js";
import type { Inquiry } from "./inquiry.js";
import { failure, type Link, type PmbusHabits } from "./link.js";
import type { SupplyKind } from "./nameplate.js";
import type { Repertoire } from "./repertoire.js";
import type { Roster } from "./roster.js";

export interface Channel extends SensorName {
  readonly quantity: Quantity;
  readonly command: number;
  /** The standard command that stands for it, which `command` need not be. Some readings have none. */
  readonly standard: number | undefined;
  /** The command gives two words, and this is the second. */
  readonly isSecondWord?: boolean;
}

/** `index` picks among a page's temperatures or fans. */
export function channel(name: string, quantity: StandardQuantity, index = 0): Channel {
  const { kind, command } = QUANTITIES[quantity];
  return { name, kind, quantity, command: command + index, standard: command + index };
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
  /** Times, frequencies and other numbers that are no reading's quantity are LINEAR11. */
  readonly isLinear?: boolean;
}

/** The part as it is set up just now. */
export interface PmbusLayout {
  /** Those that are in use. */
  readonly pages: readonly number[];
  select(page: number): Promise<void>;
  /** The page must have been selected. */
  describe(page: number): Promise<Page>;
}

export function firstPages(count: number): number[] {
  return [...Array(count).keys()];
}

/** Throws unless the page is in use. Whatever a part does with a page that it lacks, it is not what was meant. */
export function pagesMeant(link: Link, { pages }: PmbusLayout, only: number | undefined): readonly number[] {
  if (only === undefined) return pages;
  if (pages.includes(only)) return [only];
  throw failure(link, "UNSUPPORTED", `it is not set up to use page ${only} (pages: ${list(pages.map(String))})`);
}

/** A control, which talks to the device through an inquiry that suits the part. */
export interface PartControl extends Omit<Control, "run"> {
  run(
    inquiry: Inquiry,
    values: Readonly<Record<string, number | string>>,
    roster: Roster,
  ): Promise<Record<string, ControlValue>>;
}

export interface Part {
  /** The most that it can have. */
  readonly pages: number;
  readonly limits: readonly Limit[];
  /** The standard commands that it is known to have, besides its readings, its limits and STATUS_WORD. */
  readonly commands: readonly string[];
  /** Standard commands whose format is the part's own, and so is not converted. */
  readonly raw?: readonly string[] | undefined;
  /** The codes of the standard commands that it has elsewhere, by name. */
  readonly moved?: Readonly<Record<string, number>> | undefined;
  /** The bits of STATUS_WORD that mean the opposite of what the specification says. */
  readonly invertedStatus?: number | undefined;
  /** Its channels are guesses, of which it may lack any. */
  readonly isGeneric?: true;
  /** It is listed in an inventory, as a supply. */
  readonly supply?: SupplyKind | undefined;
  readonly controls?: readonly PartControl[];
  identify?(link: Link): Promise<Identification | undefined>;
  /** If a page fails before it has given any reading, the sweep gives one failed reading, with this name. */
  failureName(page: number): SensorName;
  /** Called in each transaction, because another owner may have changed the configuration. */
  open(inquiry: Inquiry): PmbusLayout | Promise<PmbusLayout>;
  info(inquiry: Inquiry): Promise<Record<string, ControlValue>>;
}

/** One declared device, and all that is remembered of it. */
export interface Unit {
  readonly part: Part;
  /** The readings that the board file says to leave out. */
  readonly unused: readonly string[];
  readonly habits: PmbusHabits;
  readonly roster: Roster;
  /** Only a generic part has one. */
  readonly repertoire: Repertoire | undefined;
}
