/** The numbers of docs/relay-protocol.md. The relay has them in native/relay/protocol.h. */

export const VERSION = 1;

export const REQUEST = {
  hello: 1,
  ping: 2,
  close: 3,
  openAdapter: 4,
  runList: 5,
  interrupt: 6,
  setTimeout: 7,
  findOwned: 8,
  findChips: 9,
  openChip: 10,
  gpioIoctl: 11,
  leaveOrder: 12,
  timeOrder: 13,
  listFolder: 14,
  readFile: 15,
  writeFile: 16,
} as const;
export type RequestName = keyof typeof REQUEST;

export const MESSAGE = { reply: 0x80, edges: 0x81 } as const;
export const STEP = { chore: 0, request: 1, line: 2 } as const;
export const ENTRY_KINDS = ["file", "folder", "link"] as const;

export const MOST_FRAME_BYTES = 4 << 20;
export const MOST_FILE_BYTES = 64 << 10;
export const MOST_PATH_BYTES = 1024;
export const MOST_DELAY_MS = 60_000;
export const SILENCE_MS = { least: 10, most: 3_600_000 } as const;
export const FILE_LANES = 33;
