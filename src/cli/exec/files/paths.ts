/** What a path in a trapped call leads to. Every file that the command opens comes through here, so it must be quick. */
import { lstatSync, readlinkSync, realpathSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { AT } from "../kernel/abi.js";
import type { OpenFiles } from "./open-files.js";

export type Destination =
  | { readonly kind: "bus"; readonly number: number }
  /** /proc/bus/i2c, from which i2c-tools lists the buses before it tries sysfs. */
  | { readonly kind: "list" };

/** As in the kernel. */
const MAX_LINKS = 40;
/** The last component of each path that could be ours. */
const CANDIDATE = /^(i2c|(i2c-)?\d+)$/;
const DEVICE_FILE = /^\/dev\/i2c[-/](0|[1-9]\d{0,6})$/;

const bytesOf = (path: string): Buffer => Buffer.from(path, "latin1");

/** A path by which busway reaches what the caller would. */
function fromOutside(pid: number, folder: string, path: string): string {
  if (!path.startsWith("/")) return `${folder}/${path}`;
  return path.replace(/^\/proc\/(thread-)?self\//, `/proc/${pid}/`).replace(/^\/dev\/fd\//, `/proc/${pid}/fd/`);
}

/** Resolves all but the last component, and /dev/i2c, which need not exist. */
function canonical(path: string): string {
  const folder = dirname(path);
  const real = basename(folder) === "i2c" ? canonical(folder) : realpathSync.native(bytesOf(folder), "latin1");
  return join(real, basename(path));
}

function byName(path: string): Destination | undefined {
  if (!CANDIDATE.test(basename(path))) return undefined;
  // These need no folder to exist: a container may hide /proc/bus.
  const real = path === "/proc/bus/i2c" ? path : canonical(path);
  if (real === "/proc/bus/i2c") return { kind: "list" };
  const number = DEVICE_FILE.exec(real)?.[1];
  return number === undefined ? undefined : { kind: "bus", number: Number(number) };
}

function follow(files: OpenFiles, pid: number, start: string, followsLinks: boolean): Destination | undefined {
  let path = start;
  for (let links = 0; links < MAX_LINKS; links++) {
    const found = byName(path);
    if (found || !followsLinks || !lstatSync(bytesOf(path), { throwIfNoEntry: false })?.isSymbolicLink()) return found;
    const target = readlinkSync(bytesOf(path), "latin1");
    const file = files.named(target);
    if (file) return { kind: "bus", number: file.bus.number };
    path = fromOutside(pid, dirname(path), target);
  }
  return undefined;
}

/** Undefined for any other file, and for a path that is wrong in a way that the kernel will report. */
export function destinationOf(
  files: OpenFiles,
  pid: number,
  { folderFd, path, followsLinks }: { folderFd: number; path: string; followsLinks: boolean },
): Destination | undefined {
  const folder = folderFd === AT.FDCWD ? `/proc/${pid}/cwd` : `/proc/${pid}/fd/${folderFd}`;
  try {
    return follow(files, pid, fromOutside(pid, folder, path), followsLinks);
  } catch {
    return undefined;
  }
}
