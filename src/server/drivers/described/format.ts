/** The structure of a `parts` section. Loaded only by a board that has one. */
import * as v from "valibot";
import { sensorKinds } from "../../../common/names.js";
import { described, fields, integer, matching, number, oneOrMore, record } from "../../../common/schema.js";
import { PMBUS_SECTION } from "../pmbus/described/format.js";
import type { PartDescription } from "./description.js";
import { figure, key, optional, settingValue, several, text } from "./items.js";
import { LARGEST } from "./settings.js";

function pair(item: v.GenericSchema<unknown, number>, what: string): v.GenericSchema<unknown, [number, number]> {
  return v.strictTuple([item, item], `expected ${what}`);
}

const register = integer(0, 0xffff);
const contents = integer(0, 0xffff_ffff);
const count = integer(-0x8000_0000, 0xffff_ffff);
const range = pair(integer(0, 31), "a range of bits, [high, low]");

const WIDTH = {
  bytes: optional("How many bytes the register has. The default is 1.", integer(1, 4)),
  order: optional("Whether its high byte comes first, as by default, or its low byte.", v.picklist(["big", "little"])),
};

const PLACE = {
  register: optional("The register, or a list of registers that give a byte each.", oneOrMore(register, 4)),
  ...WIDTH,
};

const mask = optional("The bits that count. The default is all.", integer(1, 0xffff_ffff));

const conditions = oneOrMore(
  fields({
    ...PLACE,
    mask,
    setting: optional("A setting to test, in place of a register.", key),
    given: optional("It holds if the setting has a value or, when false, if it has none.", v.boolean()),
    value: optional("It holds with this value, or any of these.", oneOrMore(settingValue, 64)),
    not: optional("It holds with any other value.", oneOrMore(settingValue, 64)),
  }),
  8,
);
const when = described("A condition, or several that must all hold.", conditions);

const pieces = several(range, 4);
const bits = Object.assign(
  v.lazy((input) => (Array.isArray(input) && Array.isArray(input[0]) ? pieces : range)),
  { options: [range, pieces] },
);

const CONVERSION = {
  ...PLACE,
  bits: optional("The field, as [high, low], or a list of its pieces. The default is the whole register.", bits),
  signed: optional("The field is in two's complement.", v.boolean()),
  scale: optional("What one count is, in °C, V, A, W or RPM. The default is 1.", figure),
  offset: optional("What is added after scaling.", figure),
  "multiply-by": optional("Settings by which the scale is multiplied.", oneOrMore(key, 4)),
  "divide-by": optional("Settings by which the scale is divided.", oneOrMore(key, 4)),
  tachometer: optional("The field is a period, and the speed is this number divided by it.", number(1e-9, LARGEST)),
  stopped: optional("Values of the field that mean 0, as when a tachometer overflows.", oneOrMore(count, 16)),
  "no-reading": optional("Values of the field that mean that there is no reading.", oneOrMore(count, 16)),
  valid: optional("The least and the most counts that are a measurement.", pair(count, "two counts, [least, most]")),
};

const faults = several(
  fields({
    when,
    message: described("What is wrong.", text),
    control: optional("The control that puts it right.", key),
  }),
  32,
);

const SENSOR = fields({
  kind: described("What it measures.", v.picklist(sensorKinds.all)),
  ...CONVERSION,
  cases: optional(
    "Other conversions. The first whose condition holds replaces the keys that it has.",
    several(fields({ when, ...CONVERSION }), 32),
  ),
  faults: optional("When the reading is an error.", faults),
  "only-when": optional("It exists only then, as when a mode gives its pin another use.", conditions),
  product: optional("It is the product of these earlier sensors, and has no register.", several(key, 4)),
});

const SETTING = fields({
  description: optional("What it is, with its unit.", text),
  default: optional("Without one, a reading that needs the setting is an error until it is given.", settingValue),
  min: optional("The least that it may be.", figure),
  max: optional("The most that it may be.", figure),
  choices: optional("All that it may be.", several(figure, 64)),
});

const ID = fields({
  register: described("The register.", register),
  ...WIDTH,
  mask,
  value: described("What those bits hold, or a list of what they may.", oneOrMore(contents, 8)),
});

const WRITE = fields({
  register: described("The register.", register),
  "written-at": optional("Where it is written, if that is not where it is read.", register),
  ...WIDTH,
  mask: optional("The bits to change. The others are read first, and kept.", integer(1, 0xffff_ffff)),
  value: described("What to write.", contents),
  when: optional("It is written only with these settings.", conditions),
});

const CONTROL = fields({
  description: optional("What it does.", text),
  writes: described("What it writes, in order.", several(WRITE, 64)),
});

export const PART: v.GenericSchema<unknown, PartDescription> = fields({
  description: optional("What the part is, in a line.", text),
  id: optional("The register, or registers, by which `check` knows it.", oneOrMore(ID, 4)),
  settings: optional("Keys that each device of this part may declare, by name.", record(key, SETTING, 32)),
  sensors: optional("Its readings, by name.", record(key, SENSOR, 128)),
  pmbus: optional("It is a PMBus part, with these pages and formats.", PMBUS_SECTION),
  faults: optional("When all of its readings are errors.", faults),
  controls: optional("Named lists of writes that set it up.", record(key, CONTROL, 32)),
  "register-bytes": optional("How many bytes pick a register, high byte first. The default is 1.", v.picklist([1, 2])),
  increments: optional("Each register is one byte, and a longer access runs on into the next.", v.boolean()),
  "join-reads": optional("It needs no STOP after a read, so a sweep may join its reads.", v.boolean()),
  "delay-ms": optional("The default of its devices' delay-ms.", number(0, 1000)),
  "power-on": optional(
    "For the simulator: a byte, or a list of bytes in wire order, for each register.",
    record(matching(/^(0[xX][0-9a-fA-F]{1,4}|\d{1,5})$/, "a register"), oneOrMore(integer(0, 255), 256), 1024),
  ),
});
