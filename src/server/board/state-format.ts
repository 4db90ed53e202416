/** What is stored: the changes made at run time, as differences from the board file. */

import { createHash } from "node:crypto";
import * as v from "valibot";
import { invalid, messageOf } from "../../common/errors.js";
import { LIMITS } from "../../common/limits.js";
import { check, fields, formatProblem, isMapping, type Problem } from "../../common/schema.js";
import { list, printable } from "../../common/text.js";
import { DPIO_FIELDS } from "./format.js";

const VERSION = 1;

/** Whose limit an addition counts against. There is none without an access file. */
const tenant = v.optional(v.string());

const POWER_SOURCE = v.union([
  fields({ dpio: v.string(), level: v.picklist(["low", "high"]) }),
  /** `name` is what messages call the reading. */
  fields({ path: v.string(), sensor: v.string(), above: v.number(), name: v.string() }),
]);

const ADDED = fields({
  path: v.string(),
  /** As it was asked for. */
  declaration: v.unknown(),
  /**
   * The pin that each name in the declaration came to, which other names may since have come to hide. busway 0.1.0
   * left this out; `restore` fills it in.
   */
  pins: v.optional(v.array(fields({ name: v.string(), pin: v.string() }))),
  /** What `powered-by` came to. Its alias or label may since have gone to something else. */
  power: v.optional(POWER_SOURCE),
  tenant,
});

const STATE = fields({
  /** Devices of the board file that were removed. */
  removed: v.array(fields({ path: v.string(), part: v.string() })),
  /** In the order in which they were added, so parents come first. */
  added: v.array(ADDED),
  properties: v.array(fields({ controller: v.string(), name: v.string(), value: v.number() })),
  /** DPIOs of the board file that were undefined. */
  undefined: v.array(v.string()),
  defined: v.array(fields({ name: v.string(), ...DPIO_FIELDS, tenant })),
});

export type State = v.InferOutput<typeof STATE>;

export type AddedDevice = State["added"][number];
export type StoredSource = v.InferOutput<typeof POWER_SOURCE>;
export type DefinedDpio = State["defined"][number];

export const EMPTY_STATE: State = { removed: [], added: [], properties: [], undefined: [], defined: [] };

/** Far more than the server writes. Each costs `JSON.parse` up to 64 bytes, for as little as one character. */
const MAX_COLLECTIONS = 400_000;
/** Deeper than a request can be. `JSON.stringify` recurses. */
const MAX_DEPTH = 256;

function isTooIntricate(text: string): boolean {
  let [collections, depth, isInString] = [0, 0, false];
  for (let index = 0; index < text.length && depth <= MAX_DEPTH; index++) {
    const character = text[index];
    if (character === '"') isInString = !isInString;
    else if (character === "\\") index++;
    else if (isInString) continue;
    if (character === "[" || character === "{") [collections, depth] = [collections + 1, depth + 1];
    if (character === "]" || character === "}") depth--;
  }
  return collections > MAX_COLLECTIONS || depth > MAX_DEPTH;
}

function digest(state: unknown): string {
  return createHash("sha256").update(JSON.stringify(state)).digest("hex");
}

/** Indented, unless only the compact form is short enough for the next start to accept. */
export function formatState(state: State): string {
  const file = { version: VERSION, sha256: digest(state), ...state };
  const indented = `${JSON.stringify(file, undefined, 2)}\n`;
  return indented.length <= LIMITS.fileBytes ? indented : `${JSON.stringify(file)}\n`;
}

export function parseState(file: string, text: string): State {
  const damaged = (why: string): Error =>
    invalid(
      `${printable(file)} is damaged: ${printable(why)}. It has been left as it is. Restore it, or move it away to start from the board file alone.`,
    );
  if (text.length > LIMITS.fileBytes)
    throw damaged(`it is larger than the limit on file size, ${LIMITS.fileBytes} bytes`);
  if (isTooIntricate(text)) throw damaged("it has more lists and mappings, or deeper ones, than the server writes");
  let value: unknown;
  try {
    value = JSON.parse(text.replace(/^\ufeff/, ""));
  } catch (error) {
    throw damaged(text.trim() === "" ? "it is empty" : `it is not whole JSON (${messageOf(error)})`);
  }
  const { version, sha256, ...rest } = isMapping(value) ? value : {};
  if (typeof version === "number" && version > VERSION) {
    throw invalid(
      `${printable(file)} has format version ${version}, and was written by a newer busway; this one reads version ${VERSION}. It has been left as it is.`,
    );
  }
  if (version !== VERSION) throw damaged("it has no format version");
  if (sha256 !== undefined && sha256 !== digest(rest))
    throw damaged('it does not match its checksum (after editing it by hand, delete the "sha256" line)');
  const problems: Problem[] = [];
  const state = check(STATE, rest, [], problems);
  if (!state) throw damaged(list(problems.map(formatProblem)));
  return state;
}
