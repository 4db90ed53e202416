/** Sensors that a kernel driver owns, read through its hwmon files: Documentation/hwmon/sysfs-interface.rst. */
import { basename, dirname, join } from "node:path";
import { BuswayError } from "../../../../common/errors.js";
import type { SensorKind } from "../../../../common/names.js";
import { clip } from "../../../../common/text.js";
import type { Alarm, Inspection, Measurement, SensorName, Sensors } from "../../../drivers/driver.js";
import { ERRNO, errnoOf } from "../errno.js";
import type { KernelDevice } from "./devices.js";
import { fileFailure } from "./failure.js";
import { channelAlarms } from "./hwmon-alarms.js";
import type { Sysfs } from "./sysfs.js";

/** hwmon's prefixes, and how many of its units make one of ours. */
const KINDS: Readonly<Record<string, readonly [SensorKind, number]>> = {
  temp: ["temperature", 1e3],
  in: ["voltage", 1e3],
  cpu: ["voltage", 1e3],
  curr: ["current", 1e3],
  power: ["power", 1e6],
  fan: ["fan", 1],
};

const VALUE_FILE = /^(([a-z]+)\d+)_(input|average|vid)$/;
/** As far down as DEVICE/CHILD/power_supply/NAME/hwmonN. */
const DEEPEST = 4;

interface Channel extends SensorName {
  readonly sysfs: Sysfs;
  /** Its files' paths, up to the underscore. */
  readonly stem: string;
  readonly valueFile: string;
  readonly scale: number;
}

/** The hwmonN folders of a device and of the children that its driver made, but not of a mux's channels. */
function hwmonFolders(sysfs: Sysfs, folder: string, depth: number): string[] {
  return sysfs.layout.entries(folder).flatMap((entry) => {
    if (/^hwmon\d+$/.test(entry.name)) return [join(folder, entry.name)];
    const isWorthEntering = entry.kind === "folder" && depth < DEEPEST && !/^(i2c-\d+|power)$/.test(entry.name);
    return isWorthEntering ? hwmonFolders(sysfs, join(folder, entry.name), depth + 1) : [];
  });
}

function channelsIn(sysfs: Sysfs, folder: string): Channel[] {
  const files = sysfs.listing(folder).filter((file) => VALUE_FILE.test(file));
  return files
    .sort((a, b) => a.localeCompare(b, "en", { numeric: true }))
    .flatMap((file) => {
      const [, name = "", prefix = "", suffix] = VALUE_FILE.exec(file) ?? [];
      const [kind, scale] = KINDS[prefix] ?? [];
      // Some power meters have only an average. Beside an input, it is a statistic of the same sensor.
      if (!kind || !scale || (suffix === "average" && files.includes(`${name}_input`))) return [];
      return { sysfs, name, kind, scale, stem: join(folder, name), valueFile: join(folder, file) };
    });
}

/** Drivers that still call hwmon_device_register() leave hwmonN empty, and put the files in the device's own folder. */
function channelsOf({ sysfs, folder }: KernelDevice): Channel[] {
  return [...hwmonFolders(sysfs, folder, 1), folder].flatMap((one) => channelsIn(sysfs, one));
}

/** Empty if the driver has no such file. */
async function readOptional(sysfs: Sysfs, file: string): Promise<string> {
  try {
    return (await sysfs.readText(file)).trim();
  } catch (error) {
    if (errnoOf(error) === ERRNO.ENOENT) return "";
    throw await fileFailure(sysfs, "hwmon", file, error);
  }
}

function fault(why: string): BuswayError {
  return new BuswayError("DEVICE_FAULT", why, { wireTouched: true });
}

async function readNumber(sysfs: Sysfs, file: string): Promise<number> {
  const value = await sysfs.readText(file).catch(async (error: unknown) => {
    throw await fileFailure(sysfs, "hwmon", file, error);
  });
  if (!/^-?\d+$/.test(value.trim())) throw fault("the kernel's driver gave no number");
  return Number(value);
}

async function readValue({ sysfs, stem, valueFile, scale }: Channel): Promise<number> {
  if ((await readOptional(sysfs, `${stem}_fault`)) === "1") throw fault("the kernel's driver reports a fault");
  return (await readNumber(sysfs, valueFile)) / scale;
}

/** @param hang The device's timeout on an earlier channel, which is not waited for again. */
async function measure(channel: Channel, hang: BuswayError | undefined): Promise<Measurement | undefined> {
  const label = await readOptional(channel.sysfs, `${channel.stem}_label`).catch(() => "");
  const sensor = { name: clip(label, 64) || channel.name, kind: channel.kind, channel: channel.name };
  if (hang) return { ...sensor, error: hang };
  // A channel that has been turned off is no sensor. If that cannot be told, its value will show what is wrong.
  if ((await readOptional(channel.sysfs, `${channel.stem}_enable`).catch(() => "")) === "0") return undefined;
  try {
    return { ...sensor, value: await readValue(channel) };
  } catch (error) {
    if (!(error instanceof BuswayError)) throw error;
    return { ...sensor, error };
  }
}

const errorOf = (one: Measurement | undefined): BuswayError | undefined =>
  one && "error" in one ? one.error : undefined;

/** The measurements, and the channel that gave each. */
async function readAll(channels: readonly Channel[]): Promise<[Measurement[], Channel[]]> {
  const [measurements, sources]: [Measurement[], Channel[]] = [[], []];
  let hang: BuswayError | undefined;
  for (const channel of channels) {
    const measurement = await measure(channel, hang);
    if (errorOf(measurement)?.reason === "BUS_TIMEOUT") hang = errorOf(measurement);
    if (!measurement) continue;
    measurements.push(measurement);
    sources.push(channel);
  }
  if (measurements.length === 0) {
    const message = `every sensor is turned off, as by ${basename(channels[0]?.stem ?? "")}_enable in hwmon`;
    throw new BuswayError("NOT_READY", message, { wireTouched: true });
  }
  // A device that is dead is one error. But some drivers give a NACK's errno for one channel that is not in use.
  const first = errorOf(measurements[0]);
  const isDead =
    first?.reason === "ADDRESS_NACK" || first?.reason === "BUS_TIMEOUT" || first?.reason === "CONTROLLER_UNAVAILABLE";
  if (isDead && measurements.every((one) => errorOf(one)?.reason === first.reason)) throw first;
  // Labels need not differ, but names must.
  const named = measurements.map((one, index) =>
    measurements.findIndex(({ name }) => name === one.name) < index ? { ...one, name: `${one.name}.${index}` } : one,
  );
  return [named, sources];
}

async function inspect(channels: readonly Channel[]): Promise<Inspection> {
  const [measurements, sources] = await readAll(channels);
  const alarms: Alarm[] = [];
  for (const [index, { sysfs, stem, name, scale }] of sources.entries()) {
    const [measurement, files] = [measurements[index], sysfs.listing(dirname(stem))];
    const has = (ending: string): boolean => files.includes(`${name}_${ending}`);
    const read = (ending: string): Promise<number> => readNumber(sysfs, `${stem}_${ending}`);
    if (measurement) alarms.push(...(await channelAlarms(measurement, { channel: name, scale, has, read })));
  }
  return { measurements, alarms };
}

export function kernelSensors(device: KernelDevice): Sensors | undefined {
  const channels = channelsOf(device);
  const [first] = channels;
  if (!first) return undefined;
  return {
    failureName: { name: first.name, kind: first.kind },
    read: async () => (await readAll(channels))[0],
    inspect: () => inspect(channels),
  };
}
