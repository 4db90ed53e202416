/** The tree as a picture. */
import type { DeviceInfo, PortInfo, Tree } from "../../client/index.js";
import { printable } from "../../common/text.js";
import { addressText, paint } from "./terminal.js";

export interface Box {
  readonly path: string;
  readonly parent: string | undefined;
  readonly kind: "controller" | "port" | "device";
  readonly title: string;
  readonly label?: string | undefined;
  readonly notes: readonly string[];
  readonly children: Box[];
}

export function lastComponent(path: string): string {
  return path.slice(path.lastIndexOf("/") + 1);
}

export function quarantineNote({ quarantine }: PortInfo): string | undefined {
  return quarantine && `quarantined since ${quarantine.since.toISOString()}: ${quarantine.cause}`;
}

function deviceNotes({ addresses, driver, kernelDriver, optional, mux }: DeviceInfo): string[] {
  const extra = (source: string, verb: string): string[] => {
    const list = addresses.filter((address) => address.source === source).map(addressText);
    return list.length > 0 ? [`${verb} ${list.join(" ")}`] : [];
  };
  const notes = [...extra("claimed", "claims"), ...extra("shared", "shares")];
  if (kernelDriver) notes.push(`kernel driver ${kernelDriver}`);
  else if (!driver) notes.push("no driver");
  if (mux?.state === "absent") notes.push("absent");
  else if (optional) notes.push("optional");
  return notes;
}

/** The tops of the tree. A controller is left out when the tree starts below it. */
export function boxes({ controllers, ports, devices }: Tree): Box[] {
  const listed = new Set(ports.map(({ path }) => path));
  const all: Omit<Box, "children">[] = [
    ...controllers
      .filter((controller) => controller.ports.some((path) => listed.has(path)))
      .map(({ name, type, backend }) => ({
        path: name,
        parent: undefined,
        kind: "controller" as const,
        title: "",
        notes: [type, backend],
      })),
    ...ports.map((port) => ({
      path: port.path,
      parent: port.parent,
      kind: "port" as const,
      title: "",
      notes: [port.bus === undefined ? [] : `bus ${port.bus}`, quarantineNote(port) ?? []].flat(),
    })),
    ...devices.map((device) => ({
      path: device.path,
      parent: device.port,
      kind: "device" as const,
      title: device.part,
      label: device.label,
      notes: deviceNotes(device),
    })),
  ];
  const byPath = new Map<string | undefined, Box>(all.map((box) => [box.path, { ...box, children: [] }]));
  return [...byPath.values()].filter((box) => !byPath.get(box.parent)?.children.push(box));
}

function lines(box: Box, name: string): string[] {
  const heading = [
    box.kind === "port" ? printable(name) : paint("bold", printable(name)),
    printable(box.title),
    box.label && paint("cyan", `"${printable(box.label)}"`),
    box.notes.length > 0 && paint("dim", `(${printable(box.notes.join(", "))})`),
  ];
  const below = box.children.flatMap((child, index) => {
    const [first, rest] = index === box.children.length - 1 ? ["└── ", "    "] : ["├── ", "│   "];
    return lines(child, lastComponent(child.path)).map((line, row) => (row === 0 ? first : rest) + line);
  });
  return [heading.filter(Boolean).join(" "), ...below];
}

export function drawTree(tree: Tree): string {
  return boxes(tree)
    .flatMap((box) => lines(box, box.path))
    .join("\n");
}
