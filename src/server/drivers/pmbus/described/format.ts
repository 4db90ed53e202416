/** The structure of a description's `pmbus` key, and the checks across its keys. Loaded only by a board that has its own parts. */
import * as v from "valibot";
import {
  described,
  fields,
  integer,
  isMapping,
  type KeyPath,
  number,
  oneOrMore,
  type Problem,
  record,
} from "../../../../common/schema.js";
import { hex, list, quote, suggestion } from "../../../../common/text.js";
import { listOf, type PartDescription } from "../../described/description.js";
import { key, optional, settingValue, several, text } from "../../described/items.js";
import { COMMANDS, UNNAMED_COMMANDS } from "../by-name/table.js";
import { VID_TABLE_NAMES } from "../formats.js";
import { commandsOf } from "./part.js";
import { channelsOf, type FormatDescription, needsShunt, type PmbusSection, SOURCES } from "./section.js";

/** A word from a list, or a mapping. Unlike `v.union`, it says what is wrong inside whichever was meant. */
function wordOr<W, M>(
  word: v.GenericSchema<unknown, W>,
  mapping: v.GenericSchema<unknown, M>,
): v.GenericSchema<unknown, W | M> {
  const either = v.lazy((input): v.GenericSchema<unknown, W | M> => (isMapping(input) ? mapping : word));
  return Object.assign(either, { options: [word, mapping] });
}

/** Too many for a message to list. */
function commandAmong(names: readonly string[], what: string): v.GenericSchema<string> {
  return v.picklist(names, ({ input }) => `${quote(String(input))} is not ${what}${suggestion(String(input), names)}`);
}

const register = v.pipe(
  integer(0, 0xff),
  v.check(
    (code) => !COMMANDS.some((known) => known.code === code && known.data.kind === "none"),
    "that command has no data, and reading it could carry it out",
  ),
);
const command = commandAmong(
  COMMANDS.map(({ name }) => name),
  "the name of a standard PMBus command",
);
const limit = commandAmong(
  COMMANDS.filter(({ data }) => data.kind === "quantity").map(({ name }) => name),
  "the name of a standard limit or setting",
);

const READING = fields({
  read: described("What it measures, and so its format and its usual command.", v.picklist(SOURCES)),
  name: optional("Its name, if not the usual one.", key),
  register: optional("Its command code, if not the standard one.", register),
  "second-word": optional("The command gives two words, and this is the second.", v.boolean()),
});

const DIRECT = fields({
  m: described(
    "The slope.",
    v.pipe(
      number(-1e9, 1e9),
      v.check((m) => Math.abs(m) >= 1e-9, "m cannot be 0"),
    ),
  ),
  b: described("The offset.", number(-1e9, 1e9)),
  R: described("The power of ten, for V, A, W, °C or RPM.", integer(-12, 12)),
  "per-milliohm": optional(
    "m is for each milliohm of the sense resistor, which a device gives as shunt-ohms.",
    v.boolean(),
  ),
  bits: optional("The word is unsigned, and has only this many bits. At its most, it is clipped.", integer(2, 15)),
  "no-reading": optional("Words that mean that there is no reading.", oneOrMore(integer(0, 0xffff), 16)),
});

const other = v.optional(wordOr(v.picklist(["linear11"]), DIRECT));
const output: v.GenericSchema<unknown, FormatDescription> = wordOr(
  v.picklist(["linear16", "linear11", ...VID_TABLE_NAMES]),
  DIRECT,
);
const FORMATS = fields({
  vin: other,
  vmon: other,
  iin: other,
  pin: other,
  vout: v.optional(output),
  iout: other,
  pout: other,
  temperature: other,
  fan: other,
});

const when = described(
  "A condition, or several that must all hold.",
  oneOrMore(
    fields({
      register: optional("A command to read, on the same page.", register),
      bytes: optional("1, as by default, or 2 for a word.", integer(1, 2)),
      mask: optional("The bits that count. The default is all.", integer(1, 0xffff)),
      setting: optional("A setting to test, in place of a register.", key),
      value: optional("It holds with this value, or any of these.", oneOrMore(settingValue, 64)),
      not: optional("It holds with any other value.", oneOrMore(settingValue, 64)),
    }),
    8,
  ),
);

const rules = several(
  fields({
    when,
    readings: optional("Which readings, by source or by name. The default is all of the page's.", several(key, 32)),
    message: described("What is the matter.", text),
  }),
  32,
);

const readings = v.pipe(
  v.array(wordOr(v.picklist(SOURCES), READING), "expected a page, which is a list of readings such as [vout, iout]"),
  v.maxLength(32, "expected 32 readings at most"),
);

export const PMBUS_SECTION: v.GenericSchema<unknown, PmbusSection> = fields({
  pages: described("For each page from 0, the list of its readings.", several(readings, 32)),
  formats: optional("By quantity. The default is linear16 for vout, and linear11 for the rest.", FORMATS),
  cases: optional(
    "Other formats. A quantity has that of the first case which holds and names it.",
    several(fields({ when, formats: FORMATS }), 32),
  ),
  absent: optional("When readings are left out, as that of a fan which is not fitted is.", rules),
  faults: optional("When readings are errors.", rules),
  id: optional(
    "What `check` knows it by.",
    fields({
      manufacturer: optional("How MFR_ID starts.", text),
      model: optional("How MFR_MODEL starts.", text),
      "device-id": optional("IC_DEVICE_ID, as a number whose low byte is sent first.", integer(0, 2 ** 48 - 1)),
    }),
  ),
  commands: optional("The other standard commands that it has.", several(command, 128)),
  moved: optional("Standard limits that it has at other command codes.", record(limit, register, 32)),
  raw: optional("Standard commands whose format is its own, and so is not converted.", several(command, 128)),
  "inverted-status": optional("The bits of STATUS_WORD that mean the opposite.", integer(1, 0xffff)),
});

type Report = (at: KeyPath, message: string) => void;

function verifyReadings(section: PmbusSection, report: Report): void {
  const all = channelsOf(section).flatMap((channels) => channels.map((channel, index) => ({ ...channel, index })));
  for (const [position, { name, source, page, index }] of all.entries()) {
    const [at, listed = []] = [["pages", page, index], section.pages[page]];
    const given = listed[index];
    if (given === source && listed.indexOf(source) !== index) report(at, `the page has ${source} already`);
    else if (all.findIndex((other) => other.name === name) !== position)
      report(at, `another reading is named ${name}; give one a "name"`);
    if (source === "vmon" && (typeof given !== "object" || given.register === undefined))
      report(at, "vmon has no standard command: write { read: vmon, register: ... }");
  }
  if (all.length === 0) report(["pages"], "no page has a reading");
}

function verifyRules(section: PmbusSection, report: Report): void {
  const known = [...new Set(channelsOf(section).flatMap((page) => page.flatMap(({ source, name }) => [source, name])))];
  const widths = new Map<number, number>();
  for (const kind of ["cases", "absent", "faults"] as const) {
    for (const [index, rule] of (section[kind] ?? []).entries()) {
      const stray = "readings" in rule && rule.readings?.find((name) => !known.includes(name));
      if (stray) report([kind, index, "readings"], `there is no reading ${quote(stray)} (there are: ${list(known)})`);
      const differs = listOf(rule.when).some(({ register: code, bytes = 1 }) => {
        if (code !== undefined && !widths.has(code)) widths.set(code, bytes);
        return code !== undefined && widths.get(code) !== bytes;
      });
      if (differs) report([kind, index, "when"], 'another condition gives this register a different "bytes"');
    }
  }
}

/** The driver uses these whether or not a description lists them. */
const IMPLIED_COMMANDS = ["VOUT_MODE", "STATUS_BYTE", "STATUS_WORD", "STATUS_CML"];

function verifyMoved(section: PmbusSection, report: Report): void {
  const { moved = {} } = section;
  const names = [...commandsOf(section), ...IMPLIED_COMMANDS];
  const taken = [
    ...UNNAMED_COMMANDS,
    ...COMMANDS.filter(({ name }) => names.includes(name)).map(
      ({ name, code }) => [name, moved[name] ?? code] as const,
    ),
    ...channelsOf(section).flatMap((page) =>
      page.map(({ name, command }) => [`the reading ${name}`, command] as const),
    ),
  ];
  for (const [name, code] of Object.entries(moved)) {
    const [owner] = taken.find(([other, otherCode]) => otherCode === code && other !== name) ?? [];
    if (owner) report(["moved", name], `${hex(code)} is the code of ${owner}`);
  }
}

export function verifyPmbus(part: PartDescription, section: PmbusSection, root: KeyPath, problems: Problem[]): void {
  for (const name of ["id", "sensors", "faults", "controls", "register-bytes", "increments", "join-reads"] as const) {
    const advice = name === "id" || name === "faults" ? `; it has its own "${name}" under "pmbus"` : "";
    if (part[name] !== undefined)
      problems.push({ at: [...root, name], message: `a PMBus part cannot have this${advice}` });
  }
  if (needsShunt(section) && part.settings?.["shunt-ohms"])
    problems.push({ at: [...root, "settings", "shunt-ohms"], message: '"per-milliohm" gives it this key already' });
  const report: Report = (at, message) => problems.push({ at: [...root, "pmbus", ...at], message });
  verifyReadings(section, report);
  verifyRules(section, report);
  verifyMoved(section, report);
}
