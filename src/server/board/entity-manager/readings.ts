/** From hwmon's channels to the readings of our drivers. */
import { readingsOf } from "../../drivers/about.js";
import { hwmonName } from "../../drivers/hwmon-names.js";
import { findDriver } from "../../drivers/table.js";

const RAIL = /^([vip]out)(\d+)$/;
const MOST_PAGES = 32;

/** A generic PMBus part has as many rails as it is declared with. */
function takesPages(part: string): boolean {
  const match = findDriver([part]);
  return match?.driver.name === "pmbus" && "pages" in match.driver.settings(match.part);
}

/** The driver's readings by channel. Undefined if there is no driver. */
function byChannel(part: string, settings?: Record<string, number>): Map<string, string> | undefined {
  const match = findDriver([part]);
  return match && new Map(readingsOf(match, settings).map(({ name }) => [hwmonName(match.part, name), name]));
}

/** Those that its driver has readings for. */
export function channelsOfPart(part: string): string[] {
  return [...(byChannel(part)?.keys() ?? [])];
}

/** The name that a board file has for a channel: its driver's, or with no driver, hwmon's own. */
export function readingOf(part: string, channel: string): string | undefined {
  const [, stem, rail] = RAIL.exec(channel) ?? [];
  if (takesPages(part) && Number(rail) >= 1 && Number(rail) <= MOST_PAGES) return `${stem}${Number(rail) - 1}`;
  // Linux gives its one bus voltage twice.
  if (part === "ina233" && channel === "vout1") return "voltage";
  const readings = byChannel(part);
  return readings ? readings.get(channel) : channel;
}

/** The keys without which the part would lack some of these readings. */
export function keysImpliedBy(part: string, readings: readonly string[]): Record<string, number> {
  if (part === "adc128d818" && readings.includes("in7")) return { mode: 1 };
  const lastPage = Math.max(0, ...readings.map((reading) => Number(RAIL.exec(reading)?.[2] ?? 0)));
  return takesPages(part) && lastPage > 0 ? { pages: lastPage + 1 } : {};
}

/**
 * Our `vout1` is the second rail, and the kernel's is the first. If every name could be the kernel's, a device that
 * the kernel drives would have its keys on the wrong readings. This gives a name that shows them to be ours.
 */
export function settlingName(part: string, readings: readonly string[]): string | undefined {
  const channels = byChannel(part, keysImpliedBy(part, readings)) ?? new Map<string, string>();
  const isInDoubt =
    readings.every((name) => channels.has(name)) && readings.some((name) => channels.get(name) !== name);
  if (!isInDoubt) return undefined;
  const onlyOurs = [...channels.values()].filter((name) => !channels.has(name));
  return onlyOurs.includes("vout0") ? "vout0" : onlyOurs[0];
}
