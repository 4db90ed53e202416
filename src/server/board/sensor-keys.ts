/** Makes gauges of a declaration's `sensors`, and finds the faults in it. */
import type { SensorKind } from "../../common/names.js";
import { limitsFrom } from "../../common/readings.js";
import type { KeyPath, Problem } from "../../common/schema.js";
import { list, quote, suggestion } from "../../common/text.js";
import { Gauge, type GaugeSettings } from "../devices/gauges.js";
import { readingsOf } from "../drivers/about.js";
import { hwmonName } from "../drivers/hwmon-names.js";
import type { Declaration } from "./declaration.js";
import { limitFault, type SensorKeys } from "./health-keys.js";

type Identity = Pick<GaugeSettings, "names" | "kind">;

const KINDS: readonly (readonly [RegExp, SensorKind])[] = [
  [/^(v|in\d|cpu\d)/, "voltage"],
  [/^(curr|iin|iout)/, "current"],
  [/^(power|pin|pout)/, "power"],
  [/^fan/, "fan"],
];

/** A name that hwmon gives a channel whether or not it has a label. */
const HWMON_CHANNEL = /^(temp|in|cpu|curr|power|fan)\d+$/;

/**
 * A declaration may use our driver's names for its sensors or, on a Linux bus, the kernel's. Some names are both:
 * our `vout1` is the second rail, and Linux's the first. The other keys then say whose names these are. If they do
 * not, each driver takes the name as its own, so that it means what `busway sensors` shows.
 */
class SensorNames {
  /** The part's sensors. */
  readonly #all: readonly Identity[];
  readonly #spelling: "own" | "kernel" | "either" = "either";

  constructor(
    private readonly declaration: Declaration,
    private readonly isOnLinux: boolean,
  ) {
    const { match, settings, sensors = {} } = declaration;
    // A user's own part could be laid out in any way.
    const kernelName = (name: string): string => (match && !match.isOwn ? hwmonName(match.part, name) : name);
    this.#all = (match ? readingsOf(match, settings) : []).map(({ name, kind }) => ({
      names: { own: name, kernel: kernelName(name) },
      kind,
    }));
    const keys = Object.keys(sensors);
    if (keys.some((key) => this.#called("own", key) && !this.#called("kernel", key))) this.#spelling = "own";
    else if (this.isOnLinux && keys.some((key) => !this.#called("own", key))) this.#spelling = "kernel";
  }

  /** Undefined if the device can have no such sensor. */
  identify(key: string): Identity | undefined {
    const [own, kernels] = [this.#called("own", key), this.#called("kernel", key)];
    if (own && (this.#spelling === "own" || !kernels)) return own;
    if (own && this.#spelling === "either") return { names: { own: key, kernel: key }, kind: own.kind };
    if (!this.isOnLinux) return undefined;
    if (kernels) return this.#spelling === "own" ? undefined : kernels;
    // A kernel driver's labels are known only once it is bound and read, and whether the server starts must not depend
    // on that. So only what looks like a slip of one of our names is refused.
    const mayBeKernels =
      HWMON_CHANNEL.test(key) ||
      !suggestion(
        key,
        this.#all.map(({ names }) => names.own),
      );
    const [, kind = "temperature"] = KINDS.find(([pattern]) => pattern.test(key)) ?? [];
    return mayBeKernels ? { names: { own: key, kernel: key }, kind } : undefined;
  }

  whyNot(key: string): string {
    const { part, match } = this.declaration;
    const names = this.#all.map((one) => one.names.own);
    if (this.isOnLinux && this.#called("kernel", key))
      return `this is the kernel's name, and other keys are busway's: use only one kind (busway's: ${list(names)})`;
    if (names.length === 0) return `${part} has no sensors${match ? "" : ", as it has no driver"}`;
    return `${part} has no such sensor (sensors: ${list(names)})${suggestion(key, names)}`;
  }

  #called(by: "own" | "kernel", key: string): Identity | undefined {
    return this.#all.find(({ names }) => names[by] === key);
  }
}

function gaugeOf(key: string, identity: Identity, keys: SensorKeys): Gauge {
  const { alias, scale = 1, offset = 0, hysteresis = 0 } = keys;
  const limits = limitsFrom(({ name }) => keys[name]);
  const hasLimits = Object.keys(limits).length > 0;
  return new Gauge({ key, ...identity, alias, scale, offset, hysteresis, limits: hasLimits ? limits : undefined });
}

/** Adds any faults to `problems`, and leaves out the sensors that cannot be told. */
export function makeGauges(declaration: Declaration, isOnLinux: boolean, at: KeyPath, problems: Problem[]): Gauge[] {
  const names = new SensorNames(declaration, isOnLinux);
  const unused = [declaration.settings["unused"]].flat();
  const gauges: Gauge[] = [];
  for (const [key, keys] of Object.entries(declaration.sensors ?? {})) {
    const refuse = (message: string, ...inner: string[]): void =>
      void problems.push({ at: [...at, "sensors", key, ...inner], message });
    const fault = limitFault(keys);
    if (fault) refuse(fault[1], fault[0]);
    const identity = names.identify(key);
    const twin = gauges.find(({ settings }) => settings.names.own === identity?.names.own);
    const namesake = gauges.find(({ settings }) => keys.alias !== undefined && settings.alias === keys.alias);
    if (!identity) refuse(names.whyNot(key));
    else if (unused.includes(identity.names.own)) refuse('it is also listed under "unused", so it is never read');
    else if (twin) refuse(`it is the same sensor as ${quote(twin.settings.key)}`);
    else if (namesake) refuse(`${quote(keys.alias ?? "")} is already the alias of ${namesake.settings.key}`, "alias");
    else gauges.push(gaugeOf(key, identity, keys));
  }
  return gauges;
}
