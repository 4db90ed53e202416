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
import { defineDriver } from "../driver.js";
import { unusedReadings } from "../unused-readings.js";
import { adm1272 } from "./adm1272.js";
import { controlsOf } from "./controls.js";
import { generic } from "./generic.js";
import { isl69260 } from "./isl69260.js";
import { converse, Habits } from "./link.js";
import { max34451 } from "./max34451.js";
import type { Part, Unit } from "./part.js";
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

const COMMON = {
  unused: unusedReadings(
    matching(/^(vin|iin|pin|vout|iout|pout|temp|fan)\d{0,2}$/, "a reading such as vout0 or temp2"),
  ),
};

interface Entry {
  readonly settings: Fields;
  make(values: Record<string, unknown>): Part;
}

function entry<F extends Fields>(settings: F, make: (values: Values<F>) => Part): Entry {
  // A part is given only values that passed its own fields.
  return { settings, make: (values) => make(values as Values<F>) };
}

export const pmbus = defineDriver({
  name: "pmbus",
  parts: {
    pmbus: entry(GENERIC, generic),
    adm1272: entry(SHUNT, (values) => adm1272(values["shunt-ohms"])),
    isl69260: entry({}, () => isl69260),
    max34451: entry({}, () => max34451),
  },
  settings: ({ settings }) => ({ ...settings, ...COMMON }),
  bind({ make }, _address, values) {
    const part = make(values);
    const [habits, roster] = [new Habits(), new Roster()];
    const repertoire = part.isGeneric && new Repertoire(() => roster.mayBeAnotherPart());
    const unit: Unit = { part, unused: values.unused, habits, roster, repertoire };
    const { name, kind } = part.failureName(0);
    const { identify } = part;
    return {
      sensors: { failureName: { name, kind }, read: (io) => readSensors(io, unit) },
      controls: controlsOf(unit),
      // A read with no command is invalid in PMBus, and a healthy part may refuse it.
      probe: (io) => converse(io, habits, (link) => link.status()),
      identify: identify && ((io) => converse(io, habits, identify)),
    };
  },
});
