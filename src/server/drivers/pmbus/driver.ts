/** PMBus devices. A `Part` says what is on each page; `readings.ts` and `controls.ts` do the rest. */
import * as v from "valibot";
import {
  described,
  type Fields,
  fields,
  flag,
  integer,
  matching,
  number,
  type Values,
} from "../../../common/schema.js";
import { settingsOf } from "../described/settings.js";
import type { Binding, Driver, SensorName } from "../driver.js";
import { unusedReadings } from "../unused-readings.js";
import { ADM127X } from "./catalogue/adm127x.js";
import { HOT_SWAP } from "./catalogue/hot-swap.js";
import { MANAGERS } from "./catalogue/managers.js";
import { REGULATORS } from "./catalogue/regulators.js";
import { SUPPLIES } from "./catalogue/supplies.js";
import { controlsOf } from "./controls.js";
import { type DescribedChip, describedPart } from "./described/part.js";
import { channelsOf, needsShunt, type PmbusDescription } from "./described/section.js";
import { channelsOn, generic } from "./generic.js";
import { inspect } from "./inspect.js";
import { converse, PmbusHabits } from "./link.js";
import { max34451, max34451Readings } from "./max34451.js";
import { readNameplate } from "./nameplate.js";
import { firstPages, type Part, type Unit } from "./part.js";
import { readSensors } from "./readings.js";
import { Repertoire } from "./repertoire.js";
import { Roster } from "./roster.js";

const coefficients = v.optional(
  fields({
    m: described(
      "The slope, times the sense resistor if the data sheet says so.",
      v.pipe(
        number(-1e9, 1e9),
        v.check((m) => Math.abs(m) >= 1e-9, "m cannot be 0"),
      ),
    ),
    b: described("The offset.", number(-1e9, 1e9)),
    R: described("The power of ten, for V, A, W, °C or RPM.", integer(-12, 12)),
  }),
);

const GENERIC = {
  pages: described("How many rails it has.", v.optional(integer(1, 32), 1)),
  coefficients: described(
    "For each quantity in DIRECT format, where the word is (m × value + b) × 10^R.",
    v.optional(
      fields({
        vin: coefficients,
        iin: coefficients,
        pin: coefficients,
        vout: coefficients,
        iout: coefficients,
        pout: coefficients,
        temperature: coefficients,
        fan: coefficients,
      }),
    ),
  ),
  linear11: flag("Quantities with no coefficients are LINEAR11, although VOUT_MODE says DIRECT."),
};

const SHUNT = {
  "shunt-ohms": described("The sense resistor. Current and power need it.", v.optional(number(0.000_001, 1))),
};

/** A part whose readings are known may also be told to leave out one that has a name of its own. */
function unusedField(own: readonly string[] = []): Fields {
  const names = ["(vin|vmon|iin|pin|vout|iout|pout|temp|fan)\\d{0,2}", ...own];
  return { unused: unusedReadings(matching(new RegExp(`^(${names.join("|")})$`), "a reading such as vout0 or temp2")) };
}

interface Entry {
  readonly description?: PmbusDescription;
  readonly summary: string;
  /** All that it can give. */
  readings(values?: Readonly<Record<string, unknown>>): readonly SensorName[];
  readonly settings: Fields;
  make(values: Record<string, unknown>): Part;
}

function coded<F extends Fields>(
  about: Pick<Entry, "summary" | "readings">,
  settings: F,
  make: (values: Values<F>) => Part,
): Entry {
  // A part is given only values that passed its own fields.
  return { ...about, settings: { ...settings, ...unusedField() }, make: (values) => make(values as Values<F>) };
}

function fromChip(chip: DescribedChip): Entry {
  const { description } = chip;
  const named = description.pmbus.pages.flat().flatMap((one) => (typeof one === "object" && one.name) || []);
  const settings = {
    ...settingsOf(description),
    ...(needsShunt(description.pmbus) && SHUNT),
    ...unusedField(named.filter((name) => !/^temp\d$/.test(name))),
  };
  const readings = (): SensorName[] => channelsOf(description.pmbus).flat();
  return { description, summary: description.description ?? "", readings, settings, make: describedPart(chip) };
}

function bind(part: Part, unused: readonly string[]): Binding {
  const [habits, roster] = [new PmbusHabits(), new Roster()];
  const repertoire = part.isGeneric && new Repertoire(() => roster.mayBeAnotherPart());
  const unit: Unit = { part, unused, habits, roster, repertoire };
  const { name, kind } = part.failureName(0);
  const { identify, supply } = part;
  return {
    sensors: { failureName: { name, kind }, read: (io) => readSensors(io, unit), inspect: (io) => inspect(io, unit) },
    controls: controlsOf(unit),
    pmbus: unit,
    ...(supply && { inventory: { kind: "supply", read: (io) => readNameplate(io, habits, supply) } }),
    // A read with no command is invalid in PMBus, and a healthy part may refuse it.
    probe: (io) => converse(io, habits, (link) => link.status()),
    identify: identify && ((io) => converse(io, habits, identify)),
  };
}

/** @param parts Each is a function, so that a part takes no time or memory until a board names it. */
export function pmbusDriver(parts: Readonly<Record<string, () => DescribedChip | Entry>>): Driver {
  const loaded = new Map<string, Entry>();
  const load = (part: string): Entry => {
    // The table hands a driver only its own parts.
    const made = loaded.get(part) ?? (parts[part] as () => DescribedChip | Entry)();
    const entry = "make" in made ? made : fromChip(made);
    loaded.set(part, entry);
    return entry;
  };
  return {
    name: "pmbus",
    parts: Object.keys(parts),
    description: (part) => load(part).description,
    summary: (part) => load(part).summary,
    readings: (part, values) =>
      load(part)
        .readings(values)
        .map(({ name, kind }) => ({ name, kind })),
    settings: (part) => load(part).settings,
    bind: (part, _address, values) => bind(load(part).make(values), (values["unused"] ?? []) as string[]),
  };
}

const genericReadings: Entry["readings"] = (values) => firstPages(Number(values?.["pages"] ?? 1)).flatMap(channelsOn);

const asked = (summary: string) => (): Entry => coded({ summary, readings: genericReadings }, GENERIC, generic);

export const pmbus = pmbusDriver({
  pmbus: asked("Any PMBus part, which is asked what it has"),
  // As Linux does, busway asks these supplies what they have.
  dps460: asked("Power supply"),
  dps650ab: asked("Power supply"),
  dps800: asked("Power supply"),
  max34451: () => coded({ summary: "Monitor and sequencer", readings: max34451Readings }, {}, () => max34451),
  ...ADM127X,
  ...HOT_SWAP,
  ...MANAGERS,
  ...REGULATORS,
  ...SUPPLIES,
});
