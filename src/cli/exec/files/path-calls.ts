/** The calls that take a path. */
import { constants } from "node:fs";
import { list } from "../../../common/text.js";
import type { Bus } from "../bus/bus.js";
import { type Buses, listingOf } from "../bus/buses.js";
import { AT, type CallName, O_CLOEXEC, O_PATH } from "../kernel/abi.js";
import { type Call, Errno } from "../kernel/call.js";
import type { OpenFiles } from "./open-files.js";
import { type Destination, destinationOf } from "./paths.js";
import { statOf, statxOf } from "./stat.js";

const { O_CREAT, O_EXCL, O_TRUNC, O_WRONLY, X_OK } = constants;

type Request = { readonly atFlags?: number } & (
  | { readonly kind: "open"; readonly flags: number }
  | { readonly kind: "stat" | "statx"; readonly buffer: bigint }
  | { readonly kind: "access"; readonly mode: number }
  /** A device file has no such thing. `realpath` and `ls -l` ask, and ENOENT would stop them. */
  | { readonly kind: "lacking"; readonly errno: "EINVAL" | "ENODATA" }
);

interface Shape {
  /** The path is the second argument, after a folder's descriptor. */
  readonly isAt?: true;
  decode(call: Call): Request;
}

const NOFOLLOW = AT.SYMLINK_NOFOLLOW;

function opening({ abi }: Call, flags: number): Request {
  return { kind: "open", flags, atFlags: flags & abi.noFollowFlag ? NOFOLLOW : 0 };
}

export const PATH_CALLS: Partial<Record<CallName, Shape>> = {
  open: { decode: (call) => opening(call, call.int(1)) },
  creat: { decode: (call) => opening(call, O_CREAT | O_WRONLY | O_TRUNC) },
  openat: { isAt: true, decode: (call) => opening(call, call.int(2)) },
  openat2: { isAt: true, decode: (call) => opening(call, call.read(call.word(2), 4).readInt32LE()) },
  stat: { decode: (call) => ({ kind: "stat", buffer: call.word(1) }) },
  lstat: { decode: (call) => ({ kind: "stat", buffer: call.word(1), atFlags: NOFOLLOW }) },
  fstatat: { isAt: true, decode: (call) => ({ kind: "stat", buffer: call.word(2), atFlags: call.int(3) }) },
  statx: { isAt: true, decode: (call) => ({ kind: "statx", buffer: call.word(4), atFlags: call.int(2) }) },
  access: { decode: (call) => ({ kind: "access", mode: call.int(1) }) },
  faccessat: { isAt: true, decode: (call) => ({ kind: "access", mode: call.int(2) }) },
  faccessat2: { isAt: true, decode: (call) => ({ kind: "access", mode: call.int(2), atFlags: call.int(3) }) },
  readlink: { decode: () => ({ kind: "lacking", errno: "EINVAL", atFlags: NOFOLLOW }) },
  readlinkat: { isAt: true, decode: () => ({ kind: "lacking", errno: "EINVAL", atFlags: NOFOLLOW }) },
  getxattr: { decode: () => ({ kind: "lacking", errno: "ENODATA" }) },
  lgetxattr: { decode: () => ({ kind: "lacking", errno: "ENODATA", atFlags: NOFOLLOW }) },
};

function open(call: Call, bus: Bus, flags: number, files: OpenFiles): void {
  if (!(flags & O_PATH) && (flags & (O_CREAT | O_EXCL)) === (O_CREAT | O_EXCL)) throw new Errno("EEXIST");
  if (flags & call.abi.directoryFlag) throw new Errno("ENOTDIR");
  files.open(call, bus, flags, (flags & O_CLOEXEC) !== 0);
}

function answer(call: Call, request: Request, bus: Bus, files: OpenFiles): void {
  switch (request.kind) {
    case "open":
      open(call, bus, request.flags, files);
      return;
    case "stat":
      call.write(request.buffer, statOf(call.abi.stat, bus.number));
      break;
    case "statx":
      call.write(request.buffer, statxOf(bus.number));
      break;
    case "access":
      if (request.mode & ~0o7) throw new Errno("EINVAL");
      if (request.mode & X_OK) throw new Errno("EACCES");
      break;
    case "lacking":
      throw new Errno(request.errno);
  }
  call.succeed(0);
}

/** This machine's own bus of that number is hidden too: a script must not take it for one of the server's. */
function absent(number: number, request: Request, buses: Buses): Errno {
  const why = `there is no /dev/i2c-${number} (buses: ${list([...buses.keys()].map(String))}): add --bus ${number}=PORT`;
  return new Errno("ENOENT", request.kind === "open" ? why : undefined);
}

function destination(call: Call, isAt: boolean, { atFlags = 0 }: Request, files: OpenFiles): Destination | undefined {
  const [folderFd, address] = isAt ? [call.int(0), call.word(1)] : [AT.FDCWD, call.word(0)];
  const path = address === 0n ? "" : call.readPath(address);
  if (!path) {
    const file = path === "" && atFlags & AT.EMPTY_PATH ? files.find(call.pid, folderFd) : undefined;
    return file && { kind: "bus", number: file.bus.number };
  }
  const found = destinationOf(files, call.pid, { folderFd, path, followsLinks: !(atFlags & NOFOLLOW) });
  if (found && path.endsWith("/")) throw new Errno("ENOTDIR");
  return found;
}

/** With a path that is not a bus's, the call is the kernel's to run. */
export function answerPathCall(call: Call, { isAt, decode }: Shape, files: OpenFiles, buses: Buses): void {
  const request = decode(call);
  const found = destination(call, isAt ?? false, request, files);
  if (found?.kind === "bus") {
    const bus = buses.get(found.number);
    if (!bus) throw absent(found.number, request, buses);
    answer(call, request, bus, files);
  } else if (found && request.kind === "open") {
    files.giveText(call, listingOf(buses), (request.flags & O_CLOEXEC) !== 0);
  } else {
    call.passOn();
  }
}
