/**
 * What can be under a controller. Each row's name is a key of a controller in the board file, and the schema, the
 * check for duplicates and the messages all come from the rows. A backend is loaded only if a board uses it.
 */
import * as v from "valibot";
import { described, fields, integer, isMapping, type Values } from "../../common/schema.js";
import type { Backend } from "../i2c/protocol/backend.js";
import type { Machine } from "./linux/machine.js";
import type { Simulation } from "./sim/simulation.js";

/** The keys that every kind of hardware takes, and how it tells the board what happens to it. */
export interface HardwareOptions {
  /** It may be absent at start. */
  readonly optional?: boolean | undefined;
  readonly timeoutMs?: number | undefined;
  /** Serve it even if another server does. */
  readonly allowShared?: boolean | undefined;
  /** Whether `joinable` steps may share a transfer. */
  readonly joinReads?: boolean | undefined;
  readonly warn?: (message: string) => void;
  /** It has come or gone since start. Its muxes are then unknown, and its capabilities and speed may be different. */
  readonly onChange?: () => void;
}

export interface OpenOptions extends HardwareOptions {
  readonly name: string;
  simulation(): Promise<Simulation>;
  machine(): Promise<Machine>;
}

/** A channel of a kernel mux is on its root adapter's wire. So it is not a controller, but another name for a port. */
export interface KernelChannel {
  readonly channelBus: number;
}

export interface BackendRow<Settings = unknown> {
  /** How a message shows it. */
  readonly example: string;
  /** The value of its key. */
  readonly settings: v.GenericSchema<unknown, Settings | null | undefined>;
  /** Linux's own drivers may be bound to its devices. */
  readonly isInKernel?: true;
  /** The same text for any two declarations that are known to mean the same hardware. Absent if there is no hardware. */
  hardware?(settings: Settings): string;
  /** The Linux bus number that it is declared by, which its stand-in keeps under --simulate. */
  bus?(settings: Settings): number | undefined;
  open(settings: Settings, options: OpenOptions): Promise<Backend | KernelChannel>;
}

function row<Settings>(definition: BackendRow<Settings>): BackendRow<Settings> {
  return definition;
}

const BUS_NUMBER = integer(0, 0xfffff);
const someText = v.optional(v.pipe(v.string(), v.regex(/[^\s/]/, "expected a name, not empty text")));
const ADAPTER_NAMES = fields({
  name: described("Its name, as `i2cdetect -l` shows it. `*` stands for any text.", someText),
  device: described("A device in sysfs that it is on, by name or by path.", someText),
});
const SOME_ADAPTER_NAMES = v.pipe(
  ADAPTER_NAMES,
  v.check(({ name, device }) => (name ?? device) !== undefined, "give the adapter's name, its device, or both"),
);

/** Unlike a union, this reports the faults of the one form that was meant. `options` is for the JSON Schema. */
const ADAPTER = Object.assign(
  v.lazy((input) => (isMapping(input) ? SOME_ADAPTER_NAMES : BUS_NUMBER)),
  { options: [BUS_NUMBER, ADAPTER_NAMES] },
);

const SIMULATED_FIELDS = {
  type: described("What it speaks.", v.optional(v.picklist(["i2c", "smbus"]), "i2c")),
  ports: described("How many ports it has.", v.optional(integer(1, 16), 1)),
  speed: described("Its clock rate at start, in Hz.", v.optional(integer(1000, 5_000_000), 100_000)),
};
export type SimulatedSettings = Values<typeof SIMULATED_FIELDS>;

export const BACKENDS = {
  linux: row<v.InferOutput<typeof ADAPTER>>({
    example: "{ linux: N }",
    settings: described(
      "The N of /dev/i2c-N, or the adapter's name or device, which stay the same when its number does not.",
      v.optional(ADAPTER),
    ),
    isInKernel: true,
    hardware: (adapter) => JSON.stringify(typeof adapter === "number" ? adapter : [adapter.name, adapter.device]),
    bus: (adapter) => (typeof adapter === "number" ? adapter : undefined),
    open: async (adapter, options) =>
      (await import("./linux/i2c/backend.js")).openLinux(await options.machine(), adapter, options),
  }),
  simulated: row<SimulatedSettings>({
    example: "{ simulated: {} }",
    settings: described(
      "A simulated controller. Beside hardware, it describes the stand-in that --simulate uses.",
      v.nullish(fields(SIMULATED_FIELDS)),
    ),
    open: async (settings, { name, simulation }) => (await simulation()).addController(name, settings),
  }),
};

export type BackendName = keyof typeof BACKENDS;

/** The rows' keys, as the fields of a controller. */
export const BACKEND_FIELDS = Object.fromEntries(
  Object.entries(BACKENDS).map(([name, { settings }]) => [name, settings]),
) as { [Name in BackendName]: (typeof BACKENDS)[Name]["settings"] };
