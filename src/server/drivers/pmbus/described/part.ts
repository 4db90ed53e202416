/** The part that a description makes. It asks the chip only for what is declared, and so raises no CML fault. */
import { quote } from "../../../../common/text.js";
import type { PartSettings } from "../../described/resolve.js";
import type { ControlValue } from "../../driver.js";
import type { Identification } from "../../identification.js";
import { commandNameOf, LIMITS } from "../commands.js";
import { readDeviceId, readStrings, type StringName } from "../info.js";
import { type Inquiry, plainInquiry } from "../inquiry.js";
import type { Link } from "../link.js";
import type { SupplyKind } from "../nameplate.js";
import { selectPage } from "../paging.js";
import type { Part, PartControl, PmbusLayout } from "../part.js";
import { describePage } from "./page.js";
import {
  channelsOf,
  type DescribedChannel,
  type PmbusDescription,
  type PmbusId,
  type PmbusSection,
} from "./section.js";

/** A description, with the little code that some built-in chips need. */
export interface DescribedChip {
  readonly description: PmbusDescription;
  /** For a chip whose pages or formats depend on more than a condition can test. It is run in each transaction. */
  inspect?(link: Link): Promise<Partial<PmbusSection>>;
  readonly controls?: readonly PartControl[];
  /** Without this, a part is taken for a supply if it has a serial number. */
  readonly supply?: SupplyKind;
}

const STRINGS: Readonly<Record<string, StringName>> = {
  MFR_ID: "manufacturer",
  MFR_MODEL: "model",
  MFR_REVISION: "revision",
  MFR_LOCATION: "location",
  MFR_DATE: "date",
  MFR_SERIAL: "serial",
};

/** Those that it lists, and those that its ID is read from. */
export function commandsOf({ commands = [], id = {}, moved = {} }: PmbusSection): string[] {
  const ofId = { MFR_ID: id.manufacturer, MFR_MODEL: id.model, IC_DEVICE_ID: id["device-id"] };
  const implied = Object.entries(ofId).flatMap(([name, value]) => (value === undefined ? [] : name));
  return [...new Set([...commands, ...implied, ...Object.keys(moved)])];
}

async function info(inquiry: Inquiry, commands: readonly string[]): Promise<Record<string, ControlValue>> {
  const id = commands.includes("IC_DEVICE_ID") && (await readDeviceId(inquiry.link));
  const names = Object.entries(STRINGS).flatMap(([command, name]) => (commands.includes(command) ? name : []));
  return { ...(await readStrings(inquiry, names)), ...(id && { "device-id": id }) };
}

async function identify(link: Link, id: PmbusId, isPaged: boolean): Promise<Identification | undefined> {
  const checks: [detail: string, matches: boolean][] = [];
  if (id["device-id"] !== undefined) {
    const found = await readDeviceId(link);
    if (found !== undefined) checks.push([`IC_DEVICE_ID ${found}`, BigInt(found) === BigInt(id["device-id"])]);
  }
  for (const [command, name] of [["MFR_ID", "manufacturer"] as const, ["MFR_MODEL", "model"] as const]) {
    const wanted = id[name];
    if (wanted === undefined) continue;
    // Some regulators start on a page that has none of the standard commands.
    if (isPaged) await selectPage(link, 0);
    const { [name]: found = "" } = await readStrings(plainInquiry(link), [name]);
    checks.push([`${command} ${quote(found)}`, found.toUpperCase().startsWith(wanted.toUpperCase())]);
  }
  if (checks.length === 0) return undefined;
  return { matches: checks.every(([, matches]) => matches), detail: checks.map(([detail]) => detail).join(", ") };
}

function layoutOf(
  link: Link,
  section: PmbusSection,
  channels: readonly DescribedChannel[][],
  settings: PartSettings,
): PmbusLayout {
  return {
    pages: channels.flatMap((some, page) => (some.length > 0 ? page : [])),
    // A part with one page need not have PAGE. If it was inspected on another, it has.
    select: async (page) => (channels.length > 1 || link.page !== undefined ? selectPage(link, page) : undefined),
    describe: (page) => describePage(link, section, settings, channels[page] ?? []),
  };
}

/** What all the devices of a part share is worked out once, and the result makes the part for one of them. */
export function describedPart({
  description: { pmbus: section },
  inspect,
  controls = [],
  supply,
}: DescribedChip): (settings: PartSettings) => Part {
  const channels = channelsOf(section);
  const commands = commandsOf(section);
  const { id } = section;
  const shared = {
    pages: channels.length,
    limits: LIMITS.filter((limit) => commands.includes(commandNameOf(limit))),
    commands,
    raw: section.raw,
    moved: section.moved,
    invertedStatus: section["inverted-status"],
    controls,
    supply: supply ?? (commands.includes("MFR_SERIAL") ? "standard" : undefined),
    info: (inquiry: Inquiry) => info(inquiry, commands),
    ...(id && { identify: (link: Link) => identify(link, id, channels.length > 1) }),
    failureName(page: number) {
      const own = channels[page] ?? [];
      const rail = channels.length > 1 ? own.find(({ source }) => source === "vout") : undefined;
      return rail ?? own[0] ?? { name: `vout${page}`, kind: "voltage" as const };
    },
  };
  return (settings) => ({
    ...shared,
    async open({ link }) {
      if (!inspect) return layoutOf(link, section, channels, settings);
      const found = { ...section, ...(await inspect(link)) };
      return layoutOf(link, found, channelsOf(found), settings);
    },
  });
}
