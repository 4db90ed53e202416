/** A node as sysfs shows it: a folder, with a file for each property and a folder for each child. */
import { type Dirent, readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { printable } from "../../../common/text.js";
import type { DtNode } from "./node.js";

/** A device that was added through `new_device`, or by ACPI, has no node. */
function entriesOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
  }
}

/** A property that cannot be read is still there, which for a flag such as `read-only` is all that matters. */
function contentsOf(file: string): Buffer {
  try {
    return readFileSync(file);
  } catch {
    return Buffer.alloc(0);
  }
}

function nodeAt(folder: string, path: string, parent: DtNode | undefined): DtNode {
  const files = entriesOf(folder).filter((entry) => entry.isFile());
  const properties = new Map(files.map(({ name }) => [name, contentsOf(join(folder, name))]));
  return { name: printable(basename(folder)), path, parent, children: [], properties };
}

/**
 * The node and its children, but nothing deeper. It is empty if the folder is missing.
 * @param path What warnings are to call it.
 */
export function readNode(folder: string, path: string): DtNode {
  const node = nodeAt(folder, path, undefined);
  for (const { name } of entriesOf(folder).filter((entry) => entry.isDirectory()))
    node.children.push(nodeAt(join(folder, name), `${path}/${printable(name)}`, node));
  return node;
}
