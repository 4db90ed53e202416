/** From entries to declarations, which have yet to be tried against the address rules. */
import { NAME_PATTERN } from "../../../common/path.js";
import { list, quote } from "../../../common/text.js";
import { asName, Names } from "../devicetree/valid-names.js";
import { type Channel, channelsOf } from "./channels.js";
import type { Entry } from "./entry.js";
import { checkIsDevice, FAN, type PartKeys, partKeys } from "./part.js";
import { type Place, placeOf } from "./place.js";
import { channelsOfPart, keysImpliedBy, readingOf, settlingName } from "./readings.js";

export interface PlannedSensor {
  readonly entry: Entry;
  /** The driver's name for the reading, or with no driver, hwmon's. */
  readonly reading: string;
  readonly keys: Readonly<Record<string, string | number>>;
}

export interface Planned extends Place {
  /** The device's own first, and then those of its fans. */
  readonly entries: readonly Entry[];
  readonly keys: PartKeys;
  readonly sensors: readonly PlannedSensor[];
}

function nameFor(entry: Entry, text: string | undefined, names: Names, what: "label" | "sensor"): string | undefined {
  if (!text) return undefined;
  const onDbus = text.replace(/\s+/g, "_");
  const name = names.take(asName(onDbus, what));
  const why = NAME_PATTERN.test(onDbus) ? "is not unique" : "is not a valid name";
  if (name !== onDbus) entry.warn(`the ${what} ${quote(text)} ${why}, and becomes ${name}`);
  return name;
}

function reportUnused(entry: Entry): void {
  const powerState = entry.take("PowerState");
  if (typeof powerState === "string" && powerState !== "Always")
    entry.warn(`its PowerState, ${quote(powerState)}, is not imported: add powered-by, or it fails while it is off`);
  if (entry.unusedKeys.length > 0) entry.warn(`these keys are not imported: ${list(entry.unusedKeys.map(quote))}`);
}

class Planner {
  readonly #labels: Names;
  readonly #aliases = new Names();

  constructor(controllers: readonly string[]) {
    this.#labels = new Names(controllers);
  }

  /** @param entries Those at one place. The first says what is there. */
  plan(place: Place, entries: readonly [Entry, ...Entry[]]): Planned {
    const [own] = entries;
    const { part, ...rest } = partKeys(own);
    const channels = entries.flatMap((entry) =>
      (entry.attempt("its reading", () => channelsOf(entry, channelsOfPart(part))) ?? []).map(
        (channel) => [entry, channel] as const,
      ),
    );

    const sensors = new Map<string, PlannedSensor>();
    for (const [entry, channel] of channels) {
      const reading = readingOf(part, channel.channel);
      if (reading === undefined) entry.warn(`${channel.channel} is not imported: busway's ${part} has no such reading`);
      else if (sensors.has(reading)) entry.warn(`${channel.channel} is not imported: ${reading} already has its keys`);
      else sensors.set(reading, { entry, reading, keys: this.#sensorKeys(entry, channel) });
    }
    for (const entry of entries) reportUnused(entry);
    // A fan's name is its tachometer's, and not the chip's.
    const label = own.type === FAN ? undefined : nameFor(own, own.text("Name"), this.#labels, "label");
    const declared = [...sensors.values()].filter((one) => Object.keys(one.keys).length > 0);
    const readings = declared.map(({ reading }) => reading);
    const settling = settlingName(part, readings);
    return {
      ...place,
      entries,
      keys: { part, ...(label && { label }), ...rest, ...keysImpliedBy(part, readings) },
      sensors: settling ? [{ entry: own, reading: settling, keys: {} }, ...declared] : declared,
    };
  }

  #sensorKeys(entry: Entry, { name, keys }: Channel): PlannedSensor["keys"] {
    const alias = nameFor(entry, name, this.#aliases, "sensor");
    return { ...(alias && { alias }), ...keys };
  }
}

export function planDevices(entries: readonly Entry[]): Planned[] {
  const placed = entries.flatMap((entry) => {
    const place = entry.attempt(undefined, () => {
      checkIsDevice(entry);
      return placeOf(entry, entries);
    });
    return place ? { entry, place } : [];
  });
  const byPath = new Map<string, { readonly place: Place; readonly entries: [Entry, ...Entry[]] }>();
  for (const { entry, place } of placed) {
    const group = byPath.get(place.path);
    if (!group) byPath.set(place.path, { place, entries: [entry] });
    else if (entry.type === FAN) group.entries.push(entry);
    else if (group.entries[0].type === FAN) group.entries.unshift(entry);
    else entry.leaveOut(`${place.path} is taken by ${quote(group.entries[0].text("Name") ?? group.entries[0].type)}`);
  }
  const planner = new Planner(placed.map(({ place }) => `i2c${place.bus}`));
  return [...byPath.values()].map(({ place, entries }) => planner.plan(place, entries));
}
