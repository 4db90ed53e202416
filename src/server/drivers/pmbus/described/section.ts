/** A PMBus part as data: the `pmbus` key of a part's description. `docs/pmbus-parts.md` says what each key means. */
import type { OneOrMore, PartDescription, SettingValue } from "../../described/description.js";
import { QUANTITIES, type Quantity } from "../commands.js";
import type { Coefficients, VidTable } from "../formats.js";
import type { Channel } from "../part.js";

/** What a page can measure, in the order in which Linux numbers it. */
export const SOURCES = [
  ...(["vin", "vmon", "iin", "pin", "vout", "iout", "pout"] as const),
  ...(["temp1", "temp2", "temp3", "fan1", "fan2", "fan3", "fan4"] as const),
];

export type PmbusSource = (typeof SOURCES)[number];

export interface ReadingDescription {
  readonly read: PmbusSource;
  readonly name?: string | undefined;
  readonly register?: number | undefined;
  readonly "second-word"?: boolean | undefined;
}

export interface DirectFormat extends Coefficients {
  readonly "per-milliohm"?: boolean | undefined;
  readonly bits?: number | undefined;
  readonly "no-reading"?: OneOrMore<number> | undefined;
}

export type FormatDescription = "linear11" | "linear16" | VidTable | DirectFormat;
export type Formats = { readonly [Q in Quantity]?: FormatDescription | undefined };

/** A test of a setting, or of a byte or word on the page that is being read. */
export interface PmbusCondition {
  readonly setting?: string | undefined;
  readonly register?: number | undefined;
  readonly bytes?: number | undefined;
  readonly mask?: number | undefined;
  readonly value?: OneOrMore<SettingValue> | undefined;
  readonly not?: OneOrMore<SettingValue> | undefined;
}

export interface FormatCase {
  readonly when: OneOrMore<PmbusCondition>;
  readonly formats: Formats;
}

export interface PmbusRule {
  readonly when: OneOrMore<PmbusCondition>;
  /** By source or by name. Without this, all of the page's. */
  readonly readings?: readonly string[] | undefined;
  readonly message: string;
}

export interface PmbusId {
  readonly manufacturer?: string | undefined;
  readonly model?: string | undefined;
  readonly "device-id"?: number | undefined;
}

export interface PmbusSection {
  readonly pages: readonly (readonly (PmbusSource | ReadingDescription)[])[];
  readonly formats?: Formats | undefined;
  readonly cases?: readonly FormatCase[] | undefined;
  readonly absent?: readonly PmbusRule[] | undefined;
  readonly faults?: readonly PmbusRule[] | undefined;
  readonly id?: PmbusId | undefined;
  readonly commands?: readonly string[] | undefined;
  readonly moved?: Readonly<Record<string, number>> | undefined;
  readonly raw?: readonly string[] | undefined;
  readonly "inverted-status"?: number | undefined;
}

export type PmbusDescription = PartDescription & { readonly pmbus: PmbusSection };

export interface DescribedChannel extends Channel {
  readonly source: PmbusSource;
  readonly page: number;
}

interface Placed extends ReadingDescription {
  readonly page: number;
}

export function quantityOf(source: PmbusSource): Quantity {
  if (source.startsWith("temp")) return "temperature";
  return source.startsWith("fan") ? "fan" : (source as Quantity);
}

function standardCommand(source: PmbusSource): number | undefined {
  const quantity = quantityOf(source);
  if (quantity === "vmon") return undefined;
  return QUANTITIES[quantity].command + Number(/\d/.exec(source)?.[0] ?? 1) - 1;
}

/** As Linux does, this counts temperatures by command and then by page, and fans by page and then by command. */
function defaultName(reading: Placed, all: readonly Placed[]): string {
  const { read, page } = reading;
  const quantity = quantityOf(read);
  const peers = all.filter((other) => other.name === undefined && quantityOf(other.read) === quantity);
  const byCommand = (a: Placed, b: Placed): number => SOURCES.indexOf(a.read) - SOURCES.indexOf(b.read);
  if (quantity === "temperature") return `temp${peers.sort(byCommand).indexOf(reading) + 1}`;
  if (quantity === "fan") return `fan${peers.sort((a, b) => a.page - b.page || byCommand(a, b)).indexOf(reading) + 1}`;
  const isOfRail = read.endsWith("out") || peers.some((other) => other.page > 0);
  return isOfRail ? `${read}${page}` : read;
}

/** By page. */
export function channelsOf({ pages }: PmbusSection): DescribedChannel[][] {
  const placed = pages.map((readings, page) =>
    readings.map((one): Placed => ({ ...(typeof one === "string" ? { read: one } : one), page })),
  );
  const all = placed.flat();
  return placed.map((readings) =>
    readings.map((reading) => {
      const { read: source, page, "second-word": isSecondWord = false } = reading;
      const [quantity, standard] = [quantityOf(source), standardCommand(source)];
      return {
        name: reading.name ?? defaultName(reading, all),
        kind: QUANTITIES[quantity].kind,
        quantity,
        command: reading.register ?? standard ?? 0,
        standard: isSecondWord ? undefined : standard,
        isSecondWord,
        source,
        page,
      };
    }),
  );
}

export function needsShunt({ formats, cases = [] }: PmbusSection): boolean {
  const all = [formats, ...cases.map((one) => one.formats)].flatMap((some) => Object.values(some ?? {}));
  return all.some((format) => typeof format === "object" && format["per-milliohm"]);
}
