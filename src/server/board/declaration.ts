/** What a device is said to be, in a board file or in a request. */
import * as v from "valibot";
import {
  check,
  described,
  type Fields,
  fields,
  flag,
  isMapping,
  type KeyPath,
  matching,
  name,
  number,
  type Problem,
} from "../../common/schema.js";
import { Catalogue, type Match } from "../drivers/table.js";
import { POWERED_BY, SENSORS, type SensorKeys, type SourceKeys } from "./health-keys.js";

const partName = matching(/^[A-Za-z0-9][\w,.+-]{0,63}$/, "a part name such as lm75 or national,lm75");

export const DEVICE_FIELDS = {
  part: described("The part's name. It need not have a driver.", partName),
  label: described("A name that can stand for its path.", v.optional(name)),
  compatible: described(
    "Names to try, before the part, in choosing a driver.",
    v.optional(v.pipe(v.array(partName), v.maxLength(16, "expected 16 names at most")), []),
  ),
  pec: flag("SMBus commands to it carry a packet error code."),
  optional: flag("It may be missing."),
  "allow-reserved": flag("It may have an address that I2C reserves."),
  "delay-ms": described("How long it needs between one command and the next.", v.optional(number(0, 1000), 0)),
  sensors: SENSORS,
  "powered-by": POWERED_BY,
  sim: described("Its state on a simulated controller.", v.optional(v.unknown())),
};

export interface Declaration {
  readonly part: string;
  readonly label: string | undefined;
  readonly compatible: readonly string[];
  readonly pec: boolean;
  readonly optional: boolean;
  readonly allowReserved: boolean;
  readonly delayMs: number;
  readonly sensors: Readonly<Record<string, SensorKeys>> | undefined;
  readonly poweredBy: string | SourceKeys | undefined;
  readonly match: Match | undefined;
  /** The other drivers that its names have. */
  readonly fallbacks: readonly Match[];
  /** Every key, its driver's among them, checked and with its default. */
  readonly settings: Readonly<Record<string, unknown>>;
  /** As it was written. */
  readonly source: Readonly<Record<string, unknown>>;
}

type DeviceSchema = ReturnType<typeof fields<typeof DEVICE_FIELDS>>;

const WITHOUT_DRIVER: DeviceSchema = fields(DEVICE_FIELDS);

/** The parts that a board knows, with the schema of each one's declarations. A board may have hundreds of one part. */
export class BoardCatalogue extends Catalogue {
  readonly #schemas = new Map<Match, DeviceSchema>();

  schemaFor(match: Match | undefined): DeviceSchema {
    if (!match) return WITHOUT_DRIVER;
    const schema =
      this.#schemas.get(match) ?? fields({ ...DEVICE_FIELDS, ...(match.driver.settings(match.part) as Fields) });
    this.#schemas.set(match, schema);
    return schema;
  }
}

/**
 * The first driver that takes the declaration. One written for a fallback, with that driver's keys, keeps
 * its meaning when a name before the fallback gets a driver too.
 */
function choose(catalogue: BoardCatalogue, matches: readonly Match[], source: unknown): Match | undefined {
  if (matches.length < 2) return matches[0];
  return matches.find((match) => v.is(catalogue.schemaFor(match), source)) ?? matches[0];
}

/**
 * Adds any faults to `problems`. If leaving out the faulty keys gives a declaration, that is returned,
 * so that the device's address and what is behind it can be checked in the same run.
 */
export function parseDeclaration(
  catalogue: BoardCatalogue,
  value: unknown,
  at: KeyPath,
  problems: Problem[],
): Declaration | undefined {
  const source = typeof value === "string" ? { part: value } : value;
  if (!isMapping(source)) {
    problems.push({ at, message: "expected a part name, or a mapping with a part" });
    return undefined;
  }
  const names = [source["compatible"], source["part"]]
    .flat()
    .flatMap((item) => (typeof item === "string" ? item.toLowerCase() : []));
  // The faults of its part have been reported, and without the part its keys cannot be judged.
  if (catalogue.isFaulty(names)) return undefined;
  const matches = catalogue.matches(names);
  const match = choose(catalogue, matches, source);

  const known = problems.length;
  let settings = check(catalogue.schemaFor(match), source, at, problems);
  if (!settings) {
    const faulty = new Set(problems.slice(known).map((problem) => problem.at[at.length]));
    settings = check(
      catalogue.schemaFor(match),
      Object.fromEntries(Object.entries(source).filter(([key]) => !faulty.has(key))),
      at,
      [],
    );
  }
  return (
    settings && {
      part: settings.part.toLowerCase(),
      label: settings.label,
      compatible: settings.compatible.map((item) => item.toLowerCase()),
      pec: settings.pec,
      optional: settings.optional,
      allowReserved: settings["allow-reserved"],
      delayMs: settings["delay-ms"],
      sensors: settings.sensors,
      poweredBy: settings["powered-by"],
      match,
      fallbacks: matches.filter((other) => other !== match),
      settings,
      source,
    }
  );
}
