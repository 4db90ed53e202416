/** What a node's properties say about its part, in a board file's words. */
import { check, type Fields, formatProblem, type Problem } from "../../../common/schema.js";
import { quote } from "../../../common/text.js";
import { ANY_ADDRESS } from "../../drivers/about.js";
import { diodeName } from "../../drivers/described/phrases.js";
import type { Binding } from "../../drivers/driver.js";
import { PAGE_SIZES } from "../../drivers/memory-settings.js";
import { bareName, findDriver, type Match } from "../../drivers/table.js";
import { tmp421, tmp464 } from "../../drivers/tmp421.js";
import { cell, compatibles, type DtNode, descendants, isEnabled } from "./node.js";
import type { Notes } from "./notes.js";
import { lineNames } from "./pins.js";

export type Keys = Readonly<Record<string, unknown>>;

export interface DtPart {
  readonly keys: Keys;
  /** The same part by a name that no driver has. */
  readonly rawName: string;
  /** If it is a mux that has a driver, its ports in the order of the tree's channels. */
  readonly portNames: readonly string[] | undefined;
}

const PART_NAME = /^[a-z0-9][\w,.+-]{0,63}$/;

/** An EEPROM that is driven with the wrong offset width is written to by every read. */
function contradicts(node: DtNode, { memory, registerBytes = 1 }: Binding): string | undefined {
  if (!memory) return undefined;
  const expected = { size: memory.size, "address-width": registerBytes * 8 };
  return Object.entries(expected).find(([name, value]) => (cell(node, name) ?? value) !== value)?.[0];
}

/** The keys that a node's properties can give its driver. Each is checked, so that the declaration always loads. */
class Settings {
  readonly keys: Record<string, unknown> = {};
  readonly #fields: Fields;

  constructor(
    private readonly node: DtNode,
    private readonly part: string,
    private readonly match: Match | undefined,
    private readonly notes: Notes,
  ) {
    this.#fields = match?.driver.settings(match.part) ?? {};
  }

  takes(key: string): boolean {
    return key in this.#fields;
  }

  warn(text: string): void {
    this.notes.warn("setting", this.node, text);
  }

  unkept(property: string): void {
    this.warn(`${property} is not kept: ${this.match ? "no such key for" : "no driver for"} ${this.part}`);
  }

  /** @param property What the tree calls it. */
  set(key: string, value: unknown, property = key): void {
    const field = this.#fields[key];
    if (!field) {
      this.unkept(property);
      return;
    }
    const problems: Problem[] = [];
    check(field, value, [key], problems);
    if (problems[0]) this.warn(`a value is not kept: ${formatProblem(problems[0])}`);
    else this.keys[key] = value;
  }
}

function readMemory(node: DtNode, { memory }: Binding, settings: Settings): void {
  if (node.properties.has("read-only")) settings.set("read-only", true);
  const pageSize = cell(node, "pagesize");
  if (pageSize === undefined || !memory) return;
  const isPossible = PAGE_SIZES.includes(pageSize) && pageSize <= memory.bankSize;
  if (!isPossible)
    settings.warn(`its pagesize, ${pageSize}, cannot be that of its part, so it is written a byte at a time`);
  settings.set("page-size", isPossible ? pageSize : 1);
}

function readShunt(node: DtNode, settings: Settings): void {
  const microOhms = cell(node, "shunt-resistor-micro-ohms") ?? cell(node, "shunt-resistor");
  if (microOhms !== undefined) settings.set("shunt-ohms", microOhms / 1e6, "its shunt resistor");
  else if (settings.takes("shunt-ohms"))
    settings.warn("it gives no shunt resistor: add shunt-ohms, or its current and power cannot be read");
}

/** A supply's voltage, if its regulator allows only one. A node from sysfs has no tree in which to look. */
function fixedVolts(node: DtNode, property: string): number | undefined {
  let root = node;
  while (root.parent) root = root.parent;
  const supply = descendants(root).find((other) => cell(other, "phandle") === (cell(node, property) ?? -1));
  const [least, most] = ["min", "max"].map((end) => supply && cell(supply, `regulator-${end}-microvolt`));
  return least !== undefined && least === most ? least / 1e6 : undefined;
}

function readConverter(node: DtNode, settings: Settings): void {
  if (!settings.takes("vref-volts")) return;
  const mode = node.properties.get("ti,mode");
  // It is one byte. Linux reads the first, and so takes a whole cell for mode 0.
  if (mode) settings.set("mode", mode[0], "ti,mode");
  if (node.properties.has("ti,differential-input")) settings.set("differential", true, "ti,differential-input");
  if (!node.properties.has("vref-supply")) return;
  const volts = fixedVolts(node, "vref-supply");
  if (volts !== undefined) settings.set("vref-volts", volts);
  if ("vref-volts" in settings.keys) return;
  settings.warn("the voltage of its vref-supply is not known: add vref-volts, or its inputs cannot be read");
  if (settings.takes("external-vref")) settings.set("external-vref", true);
}

/** The kernel turns off a TMP421's or a TMP464's channel whose node is disabled. */
function readChannels(node: DtNode, settings: Settings): void {
  const disabled = node.children.filter((child) => !isEnabled(child)).flatMap((child) => cell(child, "reg") ?? []);
  if (disabled.length > 0)
    settings.set(
      "unused",
      disabled.map((channel) => diodeName(channel)),
    );
}

function namesOf(node: DtNode, notes: Notes): string[] {
  const given = compatibles(node);
  const names = given.filter((name) => PART_NAME.test(name)).slice(0, 16);
  const lost = given.find((name) => !names.includes(name));
  if (lost !== undefined) notes.warn("part", node, `${quote(lost)} cannot be kept as the name of a part`);
  if (given.length === 0) notes.warn("part", node, "it has no compatible, so its part is unknown");
  return names;
}

export function partOf(node: DtNode, notes: Notes): DtPart {
  const names = namesOf(node, notes);
  const [part = "unknown"] = names;
  return withProperties({ part, ...(names.length > 1 && { compatible: names }) }, node, notes);
}

/** Adds what the node says to the names of its part. Discovery uses this too, on the node that sysfs shows. */
export function withProperties(named: { part: string; compatible?: string[] }, node: DtNode, notes: Notes): DtPart {
  const { part, compatible = [] } = named;
  const match = findDriver([...compatible, part]);
  const settings = new Settings(node, part, match, notes);
  const hasLayout = ["reset", "pins", "read-only"].some((key) => settings.takes(key));
  const binding = match && hasLayout ? match.driver.bind(match.part, ANY_ADDRESS, {}) : {};
  const rawName = `${bareName(part).slice(0, 56)}-raw`.replace(/^[^a-z0-9]+/, "").replaceAll(",", "-");
  const contradiction = contradicts(node, binding);
  if (contradiction) {
    const lostToo = node.properties.has("read-only") ? ", and is not read-only" : "";
    notes.warn("part", node, `its ${contradiction} is not that of ${match?.part}, so it has no driver${lostToo}`);
    return { keys: { part: rawName }, rawName, portNames: undefined };
  }

  readMemory(node, binding, settings);
  if (binding.expander) Object.assign(settings.keys, lineNames(node, binding.expander.pinNames.length, notes));
  else if (node.properties.has("gpio-line-names")) settings.unkept("gpio-line-names");
  readShunt(node, settings);
  readConverter(node, settings);
  if (match?.driver === tmp421 || match?.driver === tmp464) readChannels(node, settings);
  return { keys: { ...named, ...settings.keys }, rawName, portNames: binding.mux?.portNames };
}
