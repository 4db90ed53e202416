/** A node as sysfs shows it: a folder, with a file for each property and a folder for each child. */
import { basename, join } from "node:path";
import { printable } from "../../../common/text.js";
import type { Layout } from "../../backends/linux/sysfs/sysfs.js";
import type { DtNode } from "./node.js";

function nodeAt(layout: Layout, folder: string, path: string, parent: DtNode | undefined): DtNode {
  const files = layout.entries(folder).filter((entry) => entry.kind === "file");
  // A property that cannot be read is still there, which for a flag such as `read-only` is all that matters.
  const properties = new Map(files.map(({ name }) => [name, layout.bytes(join(folder, name)) ?? Buffer.alloc(0)]));
  return { name: printable(basename(folder)), path, parent, children: [], properties };
}

/**
 * The node and its children, but nothing deeper. It is empty for a device that `new_device` or ACPI added.
 * @param path What warnings are to call it.
 */
export function readNode(layout: Layout, folder: string, path: string): DtNode {
  const node = nodeAt(layout, folder, path, undefined);
  for (const { name } of layout.entries(folder).filter((entry) => entry.kind === "folder"))
    node.children.push(nodeAt(layout, join(folder, name), `${path}/${printable(name)}`, node));
  return node;
}
