/** The system calls that name a file or use a bus, by their numbers on each kind of program. All are little-endian. */

/** x86-64, i386, arm64 and 32-bit ARM: a 64-bit kernel runs 32-bit programs too. */
type PerAbi = readonly [number | undefined, number | undefined, number | undefined, number | undefined];

const NONE = undefined;

/** On the 32-bit ABIs, the stat calls and `fcntl` are those whose names end in 64. */
const NUMBERS = {
  open: [2, 5, NONE, 5],
  creat: [85, 8, NONE, 8],
  openat: [257, 295, 56, 322],
  openat2: [437, 437, 437, 437],
  stat: [4, 195, NONE, 195],
  lstat: [6, 196, NONE, 196],
  fstat: [5, 197, 80, 197],
  fstatat: [262, 300, 79, 327],
  statx: [332, 383, 291, 397],
  access: [21, 33, NONE, 33],
  faccessat: [269, 307, 48, 334],
  faccessat2: [439, 439, 439, 439],
  readlink: [89, 85, NONE, 85],
  readlinkat: [267, 305, 78, 332],
  getxattr: [191, 229, 8, 229],
  lgetxattr: [192, 230, 9, 230],
  ioctl: [16, 54, 29, 54],
  flock: [73, 143, 32, 143],
  read: [0, 3, 63, 3],
  write: [1, 4, 64, 4],
  pread: [17, 180, 67, 180],
  pwrite: [18, 181, 68, 181],
  readv: [19, 145, 65, 145],
  writev: [20, 146, 66, 146],
  preadv: [295, 333, 69, 361],
  pwritev: [296, 334, 70, 362],
  preadv2: [327, 378, 286, 392],
  pwritev2: [328, 379, 287, 393],
  dup: [32, 41, 23, 41],
  fcntl: [72, 221, 25, 221],
  sigaction: [13, 174, 134, 174],
} as const satisfies Record<string, PerAbi>;

export type CallName = keyof typeof NUMBERS;

/** The same on every ABI. */
export const IO_URING_SETUP = 425;

/** The size of a `struct stat`, and the offsets of the fields that are filled in. */
export interface StatLayout {
  readonly bytes: number;
  /** A 32-bit `struct stat64` has the inode's number twice. */
  readonly inode: readonly number[];
  readonly mode: number;
  readonly links: number;
  readonly user: number;
  readonly group: number;
  readonly device: number;
  readonly blockSize: number;
}

export interface Abi {
  /** Its AUDIT_ARCH value, by which seccomp tells it from the others. */
  readonly arch: number;
  readonly pointerBytes: 4 | 8;
  readonly calls: ReadonlyMap<number, CallName>;
  readonly stat: StatLayout;
  /** O_DIRECTORY and O_NOFOLLOW, which differ between x86 and ARM. */
  readonly directoryFlag: number;
  readonly noFollowFlag: number;
}

function callsOf(column: 0 | 1 | 2 | 3): Map<number, CallName> {
  const calls = new Map<number, CallName>();
  for (const [name, numbers] of Object.entries<PerAbi>(NUMBERS)) {
    const number = numbers[column];
    if (number !== undefined) calls.set(number, name as CallName);
  }
  return calls;
}

const X86 = { directoryFlag: 0o200000, noFollowFlag: 0o400000 };
const ARM = { directoryFlag: 0o40000, noFollowFlag: 0o100000 };
const USUAL = { mode: 16, links: 20, user: 24, group: 28, device: 32, blockSize: 56 };
const X86_64 = { mode: 24, links: 16, user: 28, group: 32, device: 40, blockSize: 56 };

export const ABIS: readonly Abi[] = [
  { ...X86, arch: 0xc000003e, pointerBytes: 8, calls: callsOf(0), stat: { ...X86_64, bytes: 144, inode: [8] } },
  {
    ...X86,
    arch: 0x40000003,
    pointerBytes: 4,
    calls: callsOf(1),
    stat: { ...USUAL, bytes: 96, inode: [12, 88], blockSize: 52 },
  },
  { ...ARM, arch: 0xc00000b7, pointerBytes: 8, calls: callsOf(2), stat: { ...USUAL, bytes: 128, inode: [8] } },
  { ...ARM, arch: 0x40000028, pointerBytes: 4, calls: callsOf(3), stat: { ...USUAL, bytes: 104, inode: [12, 96] } },
];

export const AT = { FDCWD: -100, SYMLINK_NOFOLLOW: 0x100, EMPTY_PATH: 0x1000 } as const;
export const O_CLOEXEC = 0o2000000;
export const O_PATH = 0o10000000;
export const LOCK = { SH: 1, EX: 2, NB: 4, UN: 8 } as const;
export const FCNTL = { DUPFD: 0, GETFL: 3, DUPFD_CLOEXEC: 1030 } as const;
/** F_SETLK and F_SETLKW, their 64-bit forms, and those that belong to an open file. */
export const RECORD_LOCK_COMMANDS: readonly number[] = [6, 7, 13, 14, 37, 38];
