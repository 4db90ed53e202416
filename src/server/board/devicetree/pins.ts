/** GPIO controllers, the names of their lines, and references to those lines. */
import { count, printable, quote } from "../../../common/text.js";
import { baseName, cell, cells, compatibles, type DeviceTree, type DtNode, isEnabled, strings } from "./node.js";
import type { Notes } from "./notes.js";
import { asName, Names } from "./valid-names.js";

export interface TreeLine {
  readonly controller: DtNode;
  readonly pin: number;
  readonly isActiveLow: boolean;
}

const ACTIVE_LOW = 0x01;
/** Open drain, open source and pulls. */
const ELECTRICAL = 0x76;
const MOST_PINS = 1024;
/** These trees leave the count to the kernel's driver. */
const KNOWN_PINS = new Map([
  ["aspeed,ast2400-gpio", 220],
  ["aspeed,ast2500-gpio", 232],
]);

/** Undefined if the property does not refer to lines, one after another, to its end. */
export function linesOf(
  { phandles }: DeviceTree,
  node: DtNode,
  property: string,
  notes: Notes,
): TreeLine[] | undefined {
  const values = cells(node, property);
  const lines: TreeLine[] = [];
  let electrical = 0;
  while (values.length > 0) {
    const controller = phandles.get(values.shift() ?? 0);
    const width = controller && cell(controller, "#gpio-cells");
    // What a third cell means is up to each controller.
    if (!controller || (width !== 1 && width !== 2) || values.length < width) return undefined;
    const [pin = 0, flags = 0] = values.splice(0, width);
    electrical |= flags & ELECTRICAL;
    lines.push({ controller, pin, isActiveLow: (flags & ACTIVE_LOW) !== 0 });
  }
  if (electrical) notes.warn("pins", node, `the drive and pull flags of ${property} are not kept`);
  return lines.length > 0 ? lines : undefined;
}

export function lineNames(node: DtNode, pins: number, notes: Notes): { pins?: Record<string, string> } {
  const named = [...strings(node, "gpio-line-names").entries()].filter(([, name]) => name !== "");
  const beyond = named.filter(([pin]) => pin >= pins).length;
  if (beyond > 0) notes.warn("pins", node, `it has ${pins} pins, so ${count(beyond, "line name")} cannot be kept`);
  const kept = named.filter(([pin]) => pin < pins);
  // A pin is looked up by name first, so a name that is a number would hide the pin of that number.
  const isUsable = ([, name]: [number, string]): boolean =>
    /^(?!(\d+|0x[\da-f]+)$)[^\p{C}\ufffd]{1,63}$/iu.test(name) && printable(name) === name;
  const unusable = kept.filter((entry) => !isUsable(entry)).map(([pin, name]) => `${pin} ${quote(name)}`);
  if (unusable.length > 0) notes.warn("pins", node, `these pins cannot have their names: ${unusable.join(", ")}`);
  return kept.length > unusable.length ? { pins: Object.fromEntries(kept.filter(isUsable)) } : {};
}

function pinCount(node: DtNode): number | undefined {
  const [compatible = ""] = compatibles(node);
  const given = cell(node, "ngpios");
  if (given === undefined) return KNOWN_PINS.get(compatible);
  // ASPEED's serial controller has an input line and an output line for each.
  return /^aspeed,.*-sgpiom?$/.test(compatible) ? given * 2 : given;
}

export interface GpioChip {
  readonly node: DtNode;
  readonly name: string;
  readonly entry: object;
}

export function gpioChips(nodes: readonly DtNode[], notes: Notes): GpioChip[] {
  const names = new Names();
  const labels = new Set<string>();
  return nodes.flatMap((node) => {
    if (!isEnabled(node)) {
      if (node.properties.has("gpio-line-names")) notes.leaveOut("disabled", node, "it is disabled");
      return [];
    }
    // The kernel names a platform device by its address and its node, and most drivers use that as the label.
    const label = node.name.split("@").reverse().join(".");
    if (!/^[\w,.+-]+$/.test(label) || labels.has(label)) {
      notes.leaveOut("pins", node, "its name does not tell which GPIO chip it is");
      return [];
    }
    labels.add(label);
    if (!compatibles(node)[0]?.startsWith("aspeed,"))
      notes.warn("pins", node, `its label, ${label}, is a guess: compare it with what gpiodetect prints`);
    const known = pinCount(node);
    const pins = Math.min(known || Math.max(256, strings(node, "gpio-line-names").length), MOST_PINS);
    const name = names.take(asName(`gpio-${node.name.split("@")[1] ?? baseName(node)}`, "gpio"));
    return { node, name, entry: { label, simulated: { pins }, ...lineNames(node, pins, notes) } };
  });
}
