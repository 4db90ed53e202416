/** This machine's sysfs. */
import { type Dirent, existsSync, readdirSync, readFileSync, readlinkSync, realpathSync, statSync } from "node:fs";
import { type FileHandle, lstat, open, readdir, readlink } from "node:fs/promises";
import { join } from "node:path";
import type { FolderEntry, SysfsFiles } from "../machine.js";
import { type Layout, Sysfs } from "../sysfs/sysfs.js";

function orNothing<T>(path: string, read: (path: string) => T): T | undefined {
  try {
    return existsSync(path) ? read(path) : undefined;
  } catch {
    return undefined;
  }
}

function kindOf(entry: Pick<Dirent, "isDirectory" | "isSymbolicLink">): FolderEntry["kind"] {
  if (entry.isSymbolicLink()) return "link";
  return entry.isDirectory() ? "folder" : "file";
}

const LAYOUT: Layout = {
  look: undefined,
  version: 0,
  exists: existsSync,
  entries: (folder) =>
    orNothing(folder, (path) => readdirSync(path, { withFileTypes: true }))?.map((entry) => ({
      name: entry.name,
      kind: kindOf(entry),
    })) ?? [],
  bytes: (file) => orNothing(file, (path) => readFileSync(path)),
  stat: (file) => orNothing(file, (path) => statSync(path)),
  link: (link) => orNothing(link, (path) => readlinkSync(path)),
  real: (link) => orNothing(link, (path) => realpathSync(path)),
};

async function withFile<T>(file: string, flags: string, use: (handle: FileHandle) => Promise<T>): Promise<T> {
  const handle = await open(file, flags);
  return use(handle).finally(() => handle.close());
}

async function entryOf(folder: string, name: string): Promise<FolderEntry> {
  const stats = await lstat(join(folder, name));
  const target = stats.isSymbolicLink() ? await readlink(join(folder, name)) : "";
  return { name, kind: kindOf(stats), target, size: stats.size, mode: stats.mode };
}

const FILES: SysfsFiles = {
  /** BUSWAY_SYSFS moves it, as a container may need. */
  get root() {
    return process.env["BUSWAY_SYSFS"] || "/sys";
  },
  list: async (folder) => Promise.all((await readdir(folder)).map((name) => entryOf(folder, name))),
  async read(file, offset, length) {
    const bytes = new Uint8Array(length);
    const { bytesRead } = await withFile(file, "r", (handle) => handle.read(bytes, 0, length, offset));
    return bytes.subarray(0, bytesRead);
  },
  async write(file, offset, bytes) {
    const { bytesWritten } = await withFile(file, "r+", (handle) => handle.write(bytes, 0, bytes.length, offset));
    return bytesWritten;
  },
};

export const LOCAL_SYSFS = new Sysfs(LAYOUT, FILES);
