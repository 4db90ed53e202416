/** The seccomp filter, as classic BPF. It sees only a call's number and arguments, and never which file is meant. */
import { constants } from "node:os";
import { ABIS, type Abi, type CallName, FCNTL, IO_URING_SETUP, RECORD_LOCK_COMMANDS } from "./abi.js";

type Instruction = readonly [code: number, ifTrue: number, ifFalse: number, operand: number];

const VERDICT = { ALLOW: 0x7fff0000, NOTIFY: 0x7fc00000, ERRNO: 0x00050000 } as const;
/** Offsets in `struct seccomp_data`. */
const FIELD = { NUMBER: 0, ARCH: 4, ARGUMENTS: 16 } as const;
const JUMP = { ALWAYS: 0x05, IF_EQUAL: 0x15, IF_AT_LEAST: 0x35 } as const;

const load = (offset: number): Instruction => [0x20, 0, 0, offset];
const loadArgument = (index: number): Instruction => load(FIELD.ARGUMENTS + 8 * index);
const mask = (bits: number): Instruction => [0x54, 0, 0, bits];
const decide = (verdict: number): Instruction => [0x06, 0, 0, verdict];

/** The body must end in a verdict. */
function ifEqual(value: number, body: readonly Instruction[]): Instruction[] {
  return [[JUMP.IF_EQUAL, 1, 0, value], [JUMP.ALWAYS, 0, 0, body.length], ...body];
}

function allowUnlessAmong(values: readonly number[]): Instruction[] {
  const tests = values.map((value, index): Instruction => [JUMP.IF_EQUAL, values.length - index, 0, value]);
  return [...tests, decide(VERDICT.ALLOW)];
}

/** Lets through the uses of a call that cannot be about a bus. */
function exemptions(name: CallName, firstFd: number): Instruction[] {
  const lowDescriptors: Instruction[] = [loadArgument(0), [JUMP.IF_AT_LEAST, 1, 0, firstFd], decide(VERDICT.ALLOW)];
  if (name === "ioctl") return [loadArgument(1), mask(0xffffff00), ...allowUnlessAmong([0x0700])];
  if (name === "sigaction") return [loadArgument(0), ...allowUnlessAmong([constants.signals.SIGCHLD])];
  if (name === "fcntl")
    return [
      ...lowDescriptors,
      loadArgument(1),
      ...allowUnlessAmong([...Object.values(FCNTL), ...RECORD_LOCK_COMMANDS]),
    ];
  return /^(p?(read|write)(v2?)?|dup|fstat)$/.test(name) ? lowDescriptors : [];
}

function rulesFor({ calls }: Abi, firstFd: number): Instruction[] {
  return [
    load(FIELD.NUMBER),
    ...[...calls].flatMap(([number, name]) => ifEqual(number, [...exemptions(name, firstFd), decide(VERDICT.NOTIFY)])),
    // A ring opens and reads files with no system call to trap. Programs fall back when the kernel has none.
    ...ifEqual(IO_URING_SETUP, [decide(VERDICT.ERRNO | constants.errno.ENOSYS)]),
    decide(VERDICT.ALLOW),
  ];
}

/** @param firstFd Reads and writes of lower descriptors are not trapped, so that ordinary I/O keeps its speed. */
export function compileFilter(firstFd: number): Buffer {
  const program = [
    load(FIELD.ARCH),
    ...ABIS.flatMap((abi) => ifEqual(abi.arch, rulesFor(abi, firstFd))),
    decide(VERDICT.ALLOW),
  ];
  const bytes = Buffer.alloc(8 * program.length);
  for (const [index, [code, ifTrue, ifFalse, operand]] of program.entries()) {
    bytes.writeUInt16LE(code, 8 * index);
    bytes.set([ifTrue, ifFalse], 8 * index + 2);
    bytes.writeUInt32LE(operand, 8 * index + 4);
  }
  return bytes;
}
