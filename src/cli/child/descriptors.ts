/** The open files that the command of `busway lock` gets beyond the standard three. All of this needs /proc. */
import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { closeSync, constants, openSync, readdirSync, readFileSync, readlinkSync, unlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

interface Descriptor {
  readonly fd: number;
  /** A path, or such as `pipe:[1234]`. */
  readonly target: string;
}

/** The process may go, and a descriptor may close, while they are read. */
function orNone<Item>(read: () => Item[]): Item[] {
  try {
    return read();
  } catch {
    return [];
  }
}

function descriptorsOf(pid: number | "self"): Descriptor[] {
  const folder = `/proc/${pid}/fd`;
  return orNone(() => readdirSync(folder)).flatMap((name) =>
    orNone(() => [{ fd: Number(name), target: readlinkSync(`${folder}/${name}`) }]),
  );
}

function flagsOf(fd: number): number {
  return Number.parseInt(/^flags:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, "latin1"))?.[1] ?? "0", 8);
}

/**
 * As it starts, Node marks the descriptors that it inherits close-on-exec, like its own, so the two can be told
 * apart only by kind. Its own are event queues, non-blocking sockets, and pipes of which it has both ends.
 */
function inherited(): number[] {
  const all = descriptorsOf("self").flatMap((one) => orNone(() => [{ ...one, flags: flagsOf(one.fd) }]));
  const isNodes = ({ target, flags }: (typeof all)[number]): boolean => {
    // A copy of a standard stream, as `3>&1` makes, shares the O_NONBLOCK that Node may have set on that.
    if (all.some((other) => other.fd <= 2 && other.target === target)) return false;
    if (target.startsWith("socket:")) return (flags & constants.O_NONBLOCK) !== 0;
    if (!target.startsWith("pipe:")) return target.startsWith("anon_inode:");
    return all.some((other) => other.target === target && ((other.flags ^ flags) & constants.O_WRONLY) !== 0);
  };
  return all.filter((one) => one.fd > 2 && !isNodes(one)).map(({ fd }) => fd);
}

/** A mark is a secret, and a file's name is not. */
function tagName(mark: string): string {
  return `busway-hold-${createHash("sha256").update(mark).digest("hex").slice(0, 32)}`;
}

/** A tag is an empty, deleted file. A process that has cleared its environment of the mark still has it open. */
function openTag(mark: string): number {
  const path = join(tmpdir(), `${tagName(mark)}-${process.pid}`);
  const fd = openSync(path, constants.O_RDONLY | constants.O_CREAT | constants.O_EXCL, 0o600);
  unlinkSync(path);
  return fd;
}

export function hasTag(pid: number, mark: string): boolean {
  const name = tagName(mark);
  return descriptorsOf(pid).some(({ target }) => target.includes(name));
}

/** As `spawn`, with the descriptors that busway was given, and with a tag if the command shares our session. */
export function spawnWithDescriptors(program: string, args: readonly string[], options: SpawnOptions): ChildProcess {
  const needsTag = !options.detached && process.platform === "linux";
  const tags = needsTag ? orNone(() => [openTag(`BUSWAY_HOLD=${options.env?.["BUSWAY_HOLD"]}`)]) : [];
  try {
    const passed = new Set([0, 1, 2, ...inherited()]);
    const stdio = Array.from({ length: Math.max(...passed) + 1 }, (_, fd) => (passed.has(fd) ? fd : "ignore"));
    return spawn(program, args, { ...options, stdio });
  } finally {
    for (const fd of tags) closeSync(fd);
  }
}
