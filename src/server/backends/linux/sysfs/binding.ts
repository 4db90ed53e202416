/** Sensors and EEPROMs that a kernel driver owns, reached through that driver's files. */
import { statSync } from "node:fs";
import { open, readFile } from "node:fs/promises";
import { join } from "node:path";
import { BuswayError } from "../../../../common/errors.js";
import type { SensorKind } from "../../../../common/names.js";
import { clip } from "../../../../common/text.js";
import type { Binding, Measurement, Memory, SensorName } from "../../../drivers/driver.js";
import { errnoOf, transferFailure } from "../errno.js";
import { type KernelDevice, listing } from "./devices.js";

/** hwmon's prefixes, and how many of its units make one of ours. */
const HWMON: Readonly<Record<string, readonly [SensorKind, number]>> = {
  temp: ["temperature", 1e3],
  in: ["voltage", 1e3],
  curr: ["current", 1e3],
  power: ["power", 1e6],
  fan: ["fan", 1],
};

/** sysfs moves a page at a time, and the kernel's driver sees to the part's own pages. */
const PIECE_BYTES = 128;

interface Channel extends SensorName {
  /** Its files' names, less `_input`. */
  readonly stem: string;
  readonly scale: number;
}

function failure(file: string, error: unknown): BuswayError {
  const errno = errnoOf(error);
  if (errno === undefined) throw error;
  const code = (error as NodeJS.ErrnoException).code;
  if (code === "EACCES" || code === "EPERM")
    return new BuswayError(
      "KERNEL_OWNED",
      `the server has no permission to use ${file}, which is the only way to this device`,
    );
  if (code === "ENOENT" || code === "ENODEV")
    return new BuswayError("KERNEL_OWNED", `${file} has gone, so its driver was just unbound; try again`);
  const { reason, detail } = transferFailure(errno);
  return new BuswayError(reason, `${file}: ${detail}`, { wireTouched: true });
}

function channelsOf({ folder }: KernelDevice): Channel[] {
  return listing(join(folder, "hwmon")).flatMap((chip) =>
    listing(join(folder, "hwmon", chip))
      .sort((a, b) => a.localeCompare(b, "en", { numeric: true }))
      .flatMap((file) => {
        const [, name = "", prefix = ""] = /^(([a-z]+)\d+)_input$/.exec(file) ?? [];
        const [kind, scale] = HWMON[prefix] ?? [];
        return kind && scale ? { name, kind, scale, stem: join(folder, "hwmon", chip, name) } : [];
      }),
  );
}

async function measure({ name: plain, kind, scale, stem }: Channel): Promise<Measurement[]> {
  const extra = (suffix: string): Promise<string> =>
    readFile(`${stem}_${suffix}`, "utf8").then(
      (value) => value.trim(),
      () => "",
    );
  if ((await extra("enable")) === "0") return [];
  const sensor = { name: clip(await extra("label"), 64) || plain, kind };
  const fault = (why: string): Measurement[] => [
    { ...sensor, error: new BuswayError("DEVICE_FAULT", why, { wireTouched: true }) },
  ];
  try {
    const value = (await readFile(`${stem}_input`, "utf8")).trim();
    if ((await extra("fault")) === "1") return fault("the kernel's driver reports a fault");
    return /^-?\d+$/.test(value)
      ? [{ ...sensor, value: Number(value) / scale }]
      : fault("the kernel's driver gave no number");
  } catch (error) {
    return [{ ...sensor, error: failure(`${stem}_input`, error) }];
  }
}

async function readAll(channels: readonly Channel[]): Promise<Measurement[]> {
  const measurements: Measurement[] = [];
  for (const channel of channels) {
    const [measurement] = await measure(channel);
    // A device that is dead is one error, and is not waited for once for each channel.
    const { error } = measurement && "error" in measurement ? measurement : { error: undefined };
    if (error && (error.reason === "BUS_TIMEOUT" || (error.reason === "ADDRESS_NACK" && measurements.length === 0)))
      throw error;
    if (measurement) measurements.push(measurement);
  }
  // Labels need not differ, but names must.
  return measurements.map((one, index) =>
    measurements.findIndex(({ name }) => name === one.name) < index ? { ...one, name: `${one.name}.${index}` } : one,
  );
}

function memoryOf({ folder }: KernelDevice, declaredReadOnly: boolean): Memory | undefined {
  const file = join(folder, "eeprom");
  const { size = 0, mode = 0 } = statSync(file, { throwIfNoEntry: false }) ?? {};
  if (size === 0) return undefined;
  const move = async (direction: "read" | "write", offset: number, bytes: Uint8Array): Promise<Uint8Array> => {
    try {
      const handle = await open(file, direction === "read" ? "r" : "r+");
      const moving =
        direction === "read"
          ? handle.read(bytes, 0, bytes.length, offset).then(({ bytesRead }) => bytesRead)
          : handle.write(bytes, 0, bytes.length, offset).then(({ bytesWritten }) => bytesWritten);
      if ((await moving.finally(() => handle.close())) === bytes.length) return bytes;
    } catch (error) {
      throw failure(file, error);
    }
    throw new BuswayError("IO_ERROR", `${file}: the ${direction} was cut short`, { wireTouched: true });
  };
  return {
    size,
    pageSize: PIECE_BYTES,
    bankSize: 8 * PIECE_BYTES,
    readOnly: declaredReadOnly || (mode & 0o222) === 0,
    file: {
      read: (offset, length) => move("read", offset, new Uint8Array(length)),
      write: (offset, bytes) => move("write", offset, bytes),
    },
  };
}

/** What stands in for our own driver's binding while the kernel's is bound. */
export function kernelBinding(device: KernelDevice, own: Binding): Binding | undefined {
  const kernelDriver = device.driver;
  if (kernelDriver === undefined) return undefined;
  const channels = channelsOf(device);
  const [first] = channels;
  // With no file for it, ours is kept, so that using it says who the owner is.
  const sensors = first
    ? { failureName: { name: first.name, kind: first.kind }, read: () => readAll(channels) }
    : own.sensors;
  const memory = memoryOf(device, own.memory?.readOnly ?? false) ?? own.memory;
  return { ...own, kernelDriver, ...(sensors && { sensors }), ...(memory && { memory }) };
}
