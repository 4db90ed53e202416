/**
 * The names, scales and limits of an entry's readings, by hwmon's names for them. dbus-sensors has a daemon for each
 * of three kinds of device, and each reads an entry in its own way.
 */
import { isMapping } from "../../../common/schema.js";
import { quote } from "../../../common/text.js";
import { type Entry, Inexpressible, type Mapping } from "./entry.js";
import { FAN } from "./part.js";
import { limitsOf, thresholdsOf } from "./thresholds.js";

export interface Channel {
  /** Such as `vout1` or `temp2`. */
  readonly channel: string;
  /** The sensor's name on D-Bus, if it has one. */
  readonly name: string | undefined;
  /** Its scale, offset and limits. */
  readonly keys: Readonly<Record<string, number>>;
}

/** The types whose entries have a `Name` for each temperature. */
const THERMOMETERS =
  /^(ADM1021|DPS310|EMC1|HDC1080|JC42|LM7[5-7]|LM95|MAX317[23]|MAX6[56]\d\d$|MCP9600|NCT|NVME|PCT2075|PT5161|SBTSI|SI70|SPD5118|TMP|W83773)/i;

/** Of those, the types whose `Name1` is a pressure or a humidity. */
const WEATHER_SENSORS = /^(DPS310|HDC1080|SI70)/i;

/** By the prefix of a hwmon file: the key that scales all such files, and how many of their units make one of ours. */
const QUANTITIES = {
  in: { factorKey: "InScaleFactor", perUnit: 1e3 },
  curr: { factorKey: "CurrScaleFactor", perUnit: 1e3 },
  power: { factorKey: "PowerScaleFactor", perUnit: 1e6 },
  temp: { factorKey: "TempScaleFactor", perUnit: 1e3 },
  fan: { factorKey: "FanScaleFactor", perUnit: 1 },
};

/** By a label without its number: its quantity, and what follows the entry's name in that of the sensor. */
const LABELS = new Map<string, readonly [keyof typeof QUANTITIES, string]>([
  ["vin", ["in", "Input Voltage"]],
  ["vmon", ["in", "Auxiliary Input Voltage"]],
  ["vout", ["in", "Output Voltage"]],
  ["in", ["in", "Output Voltage"]],
  ["iin", ["curr", "Input Current"]],
  ["iout", ["curr", "Output Current"]],
  ["curr", ["curr", "Output Current"]],
  ["pin", ["power", "Input Power"]],
  ["pout", ["power", "Output Power"]],
  ["power", ["power", "Output Power"]],
  ["temp", ["temp", "Temperature"]],
  ["fan", ["fan", "Fan Speed"]],
]);

/** `Name`, `Name1`, `Name2` and so on, up to the first that is missing. */
function namesOf(entry: Entry): (string | undefined)[] {
  const names = [entry.text("Name")];
  while (entry.has(`Name${names.length}`)) names.push(entry.text(`Name${names.length}`));
  return names;
}

function labelsOf(entry: Entry): string[] {
  return (entry.list("Labels") ?? []).map((label) => (typeof label === "string" ? label : "?"));
}

/** Where an entry has `Labels`, only those are sensors. */
function isExposed(entry: Entry, labels: readonly string[], channel: string): boolean {
  if (labels.length === 0 || labels.includes(channel)) return true;
  entry.warn(`${quote(channel)} is not imported: it is not among the Labels, so dbus-sensors ignores it too`);
  return false;
}

function fanChannels(entry: Entry): Channel[] {
  const index = entry.number("Index");
  if (index === undefined) throw new Inexpressible("it has no Index");
  const channel = `fan${index + 1}`;
  return [
    {
      channel,
      name: entry.text("Name"),
      keys: limitsOf(
        entry,
        channel,
        thresholdsOf(entry, () => channel),
      ),
    },
  ];
}

function temperatureChannels(entry: Entry): Channel[] {
  const thresholds = thresholdsOf(entry, ({ Index = 1, Label }: Mapping) => {
    const channel = `temp${entry.asNumber("Index", Index)}`;
    if (typeof Label === "string" && Label !== channel)
      entry.warn(
        `the thresholds with the Label ${quote(Label)} are for ${channel}, as dbus-sensors goes by their Index`,
      );
    return channel;
  });
  const names = new Map(namesOf(entry).map((name, index) => [`temp${index + 1}`, name]));
  const labels = labelsOf(entry);
  const channels = new Set([...names.keys(), ...thresholds.map(({ channel }) => channel)]);
  if (WEATHER_SENSORS.test(entry.type) && channels.delete("temp2"))
    entry.warn("its second reading is not imported: busway reads neither pressure nor humidity");
  return [...channels]
    .filter((channel) => isExposed(entry, labels, channel))
    .map((channel) => ({ channel, name: names.get(channel), keys: limitsOf(entry, channel, thresholds) }));
}

/** Theirs divides hwmon's raw number, in place of the usual thousand or million. Ours multiplies the value. */
function scaleOf(entry: Entry, channel: string, quantity: keyof typeof QUANTITIES): number {
  const { factorKey, perUnit } = QUANTITIES[quantity];
  const forAll = entry.number(factorKey);
  const divisor = entry.number(`${channel}_Scale`) ?? forAll ?? perUnit;
  if (divisor < 1) throw new Inexpressible(`its scale is ${divisor}, and dbus-sensors takes none below 1`);
  if (!Number.isInteger(divisor))
    entry.warn(`the scale of ${channel} is kept as ${divisor}, although dbus-sensors drops its fraction`);
  return Number((perUnit / divisor).toPrecision(10));
}

function powerChannel(entry: Entry, channel: string, names: readonly (string | undefined)[]): Channel | undefined {
  const [, stem = "", number = ""] = /^([a-z]+)(\d*)$/.exec(channel) ?? [];
  const [quantity, suffix] = LABELS.get(stem) ?? [];
  if (!quantity) throw new Inexpressible("busway has no such reading");
  if (entry.has(`${channel}_ShuntResistorInOhms`)) throw new Inexpressible("a voltage cannot be made a current");
  const ownName = entry.text(`${channel}_Name`);
  if (ownName === "") throw new Inexpressible("its empty name turns it off");
  const prefix = names[Math.max(0, Number(number) - 1)];
  const name = ownName ?? (prefix && `${prefix} ${suffix}${stem === "fan" ? ` ${number}` : ""}`);
  const [scale, offset] = [scaleOf(entry, channel, quantity), entry.number(`${channel}_Offset`)];
  return { channel, name, keys: { ...(scale !== 1 && { scale }), ...(offset && { offset }) } };
}

/** @param known The channels that the part may have. */
function powerChannels(entry: Entry, known: readonly string[]): Channel[] {
  const thresholds = thresholdsOf(entry, ({ Label }) => {
    if (typeof Label === "string") return Label;
    throw new Inexpressible("it has no Label, so dbus-sensors ignores it too");
  });
  const [names, labels] = [namesOf(entry), labelsOf(entry)];
  const keyed = entry.unusedKeys.flatMap((key) => /^(.+)_(Name|Scale|Offset)$/.exec(key)?.[1] ?? []);
  // With no Labels, whatever the chip has is a sensor. One that it lacks would be an error, so only a scale is worth that.
  const scaled = known.filter((channel) => {
    const [quantity] = LABELS.get(channel.replace(/\d+$/, "")) ?? [];
    return quantity !== undefined && entry.has(QUANTITIES[quantity].factorKey);
  });
  const mentioned = [...(labels.length > 0 ? labels : scaled), ...keyed, ...thresholds.map(({ channel }) => channel)];
  return [...new Set(mentioned)]
    .filter((channel) => isExposed(entry, labels, channel))
    .flatMap((channel) => entry.attempt(quote(channel), () => powerChannel(entry, channel, names)) ?? [])
    .map((one) => ({ ...one, keys: { ...one.keys, ...limitsOf(entry, one.channel, thresholds) } }));
}

/** dbus-sensors keeps gaining types, so one that we do not know is judged by its keys. */
function isThermometer(entry: Entry, known: readonly string[]): boolean {
  if (THERMOMETERS.test(entry.type)) return true;
  if (known.length > 0) return known.every((channel) => channel.startsWith("temp"));
  const thresholds = [entry.take("Thresholds")].flat().filter(isMapping);
  if (thresholds.length === 0 || thresholds.some((threshold) => "Label" in threshold)) return false;
  if (!entry.unusedKeys.every((key) => /^(Name\d+|PowerState|PollRate)$/.test(key))) return false;
  entry.warn("it is taken for a thermometer, as its thresholds have no Label");
  return true;
}

export function channelsOf(entry: Entry, known: readonly string[]): Channel[] {
  if (entry.type === FAN) return fanChannels(entry);
  return isThermometer(entry, known) ? temperatureChannels(entry) : powerChannels(entry, known);
}
