/** From a configuration file's bytes to its entries. A file is JSON with comments, and has one board or a list of them. */
import stripJsonComments from "strip-json-comments";
import { decodeText } from "../../../common/document.js";
import { invalid, messageOf } from "../../../common/errors.js";
import { isMapping } from "../../../common/schema.js";
import { clip, printable, quote } from "../../../common/text.js";
import { lineAt } from "../../../common/yaml/faults.js";
import { Entry, type Mapping } from "./entry.js";
import type { Variables } from "./template.js";

/** A value for a template's variable, on one board or on all of them. */
export interface Setting {
  readonly board: string | undefined;
  readonly name: string;
  readonly value: string;
}

export interface Configuration {
  readonly name: string;
  readonly entries: readonly Entry[];
}

/** Comments become spaces, so that every offset stays. */
function jsonOf(file: string, bytes: Buffer): string {
  return stripJsonComments(decodeText(file, bytes), { trailingCommas: true });
}

/** As opposed to a device tree, compiled or not. */
export function isConfiguration(file: string, bytes: Buffer): boolean {
  if (bytes.subarray(0, 4).toString("hex") === "d00dfeed") return false;
  try {
    return /\.jsonc?$/i.test(file) || /^\s*[[{]/.test(jsonOf(file, bytes));
  } catch {
    return false;
  }
}

function parse(file: string, bytes: Buffer): unknown {
  const text = jsonOf(file, bytes);
  if (text.trim() === "") throw invalid(`${file} is empty`);
  try {
    return JSON.parse(text);
  } catch (error) {
    const [why = "", offset] = messageOf(error).split(/ at position (\d+)/);
    const line = offset === undefined ? "" : `, line ${lineAt(text, Number(offset))}`;
    throw invalid(`${file}${line}: it is not valid JSON: ${printable(clip(why.replace(/\s+/g, " "), 200))}`);
  }
}

/** A probe that asks for one bus or one address says what `$bus` or `$address` will be. */
function fixedByProbe(probe: unknown): [string, string][] {
  const terms = [probe].flat().filter((term) => typeof term === "string");
  if (terms.includes("OR")) return [];
  const matches = terms.flatMap((term) => [...term.matchAll(/'(BUS|ADDRESS)'\s*:\s*(\d+)\s*[,}]/g)]);
  const fixed = matches.map(([, name = "", value = ""]): [string, string] => [name.toLowerCase(), value]);
  return fixed.filter(([name, value]) => fixed.every((other) => other[0] !== name || other[1] === value));
}

/** The board is never found where its probe does not look, so a setting for all boards was meant for the others. */
function variablesOf(board: Mapping, name: string, settings: readonly Setting[]): Variables {
  const givenFor = (scope: string | undefined) =>
    settings.filter((setting) => setting.board === scope).map(({ name, value }) => [name, value] as const);
  return new Map([...givenFor(undefined), ...fixedByProbe(board["Probe"]), ...givenFor(name)]);
}

export function readConfigurations(file: string, bytes: Buffer, settings: readonly Setting[]): Configuration[] {
  const value = parse(file, bytes);
  return (Array.isArray(value) ? value : [value]).map((board: unknown, index) => {
    const which = Array.isArray(value) ? `item ${index + 1} of ${file}` : file;
    if (!isMapping(board) || !Array.isArray(board["Exposes"]))
      throw invalid(`${which} is not an entity-manager configuration: it has no list named ${quote("Exposes")}`);
    const name = typeof board["Name"] === "string" ? board["Name"] : which;
    const variables = variablesOf(board, name, settings);
    const entries = board["Exposes"].map(
      (keys: unknown, place) => new Entry(isMapping(keys) ? keys : {}, variables, name, place + 1),
    );
    return { name, entries };
  });
}
