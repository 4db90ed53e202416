/** Reads the parts that a board describes for itself. Loaded only if it has any. */
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import * as v from "valibot";
import { readDocument } from "../../common/document.js";
import { invalid } from "../../common/errors.js";
import { causeOf } from "../../common/files.js";
import type { MemoryBudget } from "../../common/memory-budget.js";
import { check, countValues, fields, isMapping, MAX_PROBLEMS, type Problem, VERSION_1 } from "../../common/schema.js";
import { printable, quote } from "../../common/text.js";
import type { PartDescription } from "../drivers/described/description.js";
import { describedDriver } from "../drivers/described/driver.js";
import { PART } from "../drivers/described/format.js";
import { verifyPart } from "../drivers/described/verify.js";
import type { Driver } from "../drivers/driver.js";
import { pmbusDriver } from "../drivers/pmbus/driver.js";
import type { Catalogue } from "../drivers/table.js";
import { DEVICE_FIELDS } from "./declaration.js";
import { FOOTPRINT } from "./footprint.js";
import { BOARD_FIELDS } from "./format.js";

export const PARTS_FILE_FIELDS = {
  $schema: BOARD_FIELDS.$schema,
  version: v.optional(VERSION_1),
  parts: v.unwrap(BOARD_FIELDS.parts),
};

/** The checked description, or undefined once its faults have been added to `problems`. */
export function parsePart(name: string, value: unknown, problems: Problem[]): PartDescription | undefined {
  const [at, known] = [["parts", name], problems.length];
  check(DEVICE_FIELDS.part, name, at, problems);
  const description = check(PART, value, at, problems);
  if (description) verifyPart(description, Object.keys(DEVICE_FIELDS), at, problems);
  return problems.length === known ? description : undefined;
}

function driverOf(name: string, description: PartDescription): Driver {
  const { pmbus } = description;
  if (pmbus) return pmbusDriver({ [name]: () => ({ description: { ...description, pmbus } }) });
  return describedDriver("described", { [name]: () => description });
}

/** Checking a description copies all that its aliases stand for. */
const MOST_VALUES = 20_000;

/** Why there is no room for the description. */
function excess(value: unknown, budget: MemoryBudget): string | undefined {
  const values = countValues(value, MOST_VALUES);
  if (values > MOST_VALUES) return `the limit on the values in one part is ${MOST_VALUES}`;
  return budget.take(FOOTPRINT.device + values * FOOTPRINT.describedValue) ? undefined : budget.refusal?.message;
}

/** Adds a file's `parts` section to the catalogue, and returns their names. */
export function addParts(
  catalogue: Catalogue,
  section: unknown,
  budget: MemoryBudget,
  problems: Problem[],
): Set<string> {
  const names = new Set<string>();
  for (const [given, value] of Object.entries(isMapping(section) ? section : {})) {
    if (problems.length > MAX_PROBLEMS || budget.refusal) break;
    const name = given.toLowerCase();
    if (names.has(name)) problems.push({ at: ["parts", given], message: "it is already described, in another case" });
    names.add(name);
    const message = excess(value, budget);
    if (message) problems.push({ at: ["parts", given], message });
    const description = message ? undefined : parsePart(given, value, problems);
    if (description) catalogue.add(name, driverOf(name, description));
    else catalogue.addFaulty(name);
  }
  return names;
}

async function filesIn(folder: string): Promise<string[]> {
  const names = await readdir(folder).catch((error: unknown) => {
    throw invalid(`cannot read the folder of parts ${printable(folder)}: ${causeOf(error)}`);
  });
  // Editors and archivers leave hidden files beside the real ones.
  return names.filter((name) => /^[^.].*\.(ya?ml|json)$/i.test(name)).sort();
}

/** Throws at the first file that has faults, and lists all of that file's. */
export async function addPartsFolder(
  catalogue: Catalogue,
  folder: string,
  budget: MemoryBudget,
  warn: (message: string) => void,
): Promise<void> {
  const files = await filesIn(folder);
  if (files.length === 0) warn(`${printable(folder)} has no .yaml, .yml or .json file, so it gives no parts`);
  const origins = new Map<string, string>();
  for (const file of files) {
    const { value, problems, verify } = await readDocument(join(folder, file));
    check(fields(PARTS_FILE_FIELDS), value, [], problems);
    const section = isMapping(value) ? value["parts"] : undefined;
    for (const given of Object.keys(isMapping(section) ? section : {})) {
      const origin = origins.get(given.toLowerCase());
      if (origin) problems.push({ at: ["parts", given], message: `it is already described in ${quote(origin)}` });
    }
    for (const name of addParts(catalogue, section, budget, problems)) origins.set(name, file);
    verify();
  }
}
