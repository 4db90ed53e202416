/** Command lines for Debian's i2c-tools on the modelled wire, by busway's names for the tools. */
import { existsSync, readFileSync } from "node:fs";
import { parseWireLog, type WireOptions } from "../rigs/wire/wire.js";

export const TOOLS = { get: "i2cget", set: "i2cset", dump: "i2cdump", transfer: "i2ctransfer", scan: "i2cdetect" };

/** A tool starts on a fresh wire, so each line has one of the server's 16 buses to itself, in place of N. */
export const TABLE: [string, WireOptions, string[]][] = [
  [
    "get",
    {},
    [
      "get -y N 0x54",
      "get -y N 0x60 0x20",
      "get -y N 96 040 b",
      "get -y N 0x60 0x20 bp",
      "get -y N 0x60 0x8b w",
      "get -y N 0x60 0x88 wp",
      "get -y N 0x54 0x00 c",
      "get -y N 0x60 0x99 s",
      "get -y N 0x60 0x99 sp",
      "get -y N 0x54 0x00 i",
      "get -y N 0x54 0x00 i 5",
      "get -y N 0x33 0x00",
      "get -y -a N 0x03 0x00",
      "get -y N 0x03 0x00",
      "get -y N 0x54 0x00 bp",
    ],
  ],
  [
    "set",
    {},
    [
      "set -y N 0x60 0x03",
      "set -y N 0x60 0x03 c",
      "set -y N 0x60 0x03 cp",
      "set -y N 0x60 0x00 2",
      "set -y N 0x60 0x00 0x01 bp",
      "set -y N 0x54 0x00 0x1234 w",
      "set -y N 0x54 0x00 0x1234 wp",
      "set -y N 0x54 0x00 1 2 3 s",
      "set -y N 0x54 0x00 1 2 3 sp",
      "set -y N 0x54 0x00 1 2 3 i",
      "set -y -r N 0x60 0x00 3",
      "set -y -r N 0x72 0x05",
      "set -y -m 0x0f N 0x60 0x20 0xa5",
      "set -y -m 0x01 -r N 0x60 0x00 0xff b",
      "set -y -m 0x00ff N 0x60 0x88 0x1234 w",
      "set -y -a N 0x78 0x00 1",
    ],
  ],
  [
    "dump",
    {},
    [
      "dump -y N 0x54",
      "dump -y N 0x60 b",
      "dump -y N 0x60 w",
      "dump -y N 0x54 W",
      "dump -y N 0x54 c",
      "dump -y N 0x54 i",
      "dump -y N 0x60 s 0x99",
      "dump -y -r 0x13-0x45 N 0x54 b",
      "dump -y -r 0x88-0x8d N 0x60 wp",
      "dump -y -r 0x86-0x8d N 0x60 W",
      "dump -y -r 0x1e-0x21 N 0x60 bp",
      "dump -y -r 0x05-0x12 N 0x54 c",
      "dump -y -r 0x13-0x52 N 0x54 i",
    ],
  ],
  [
    "transfer",
    {},
    [
      "transfer -y N w2@0x54 0 0 r16",
      "transfer -y N w2@0x54 0x01 0x20 r4 r2",
      "transfer -y N w1@0x60 0x8b r2 w2@0x54 0 8 r3",
      "transfer -y N w7@0x54 0 0 0xaa=",
      "transfer -y N w7@0x54 0 0 0xfe+",
      "transfer -y N w7@0x54 0 0 0x02-",
      "transfer -y -v N w20@0x54 0 0 0p",
      "transfer -y -v N w2@0x54 0 010 r4",
      "transfer -y N w0@0x54",
      "transfer -y N w2@0x50 0 0 r16",
      "transfer -y -a N r1@0x7f",
      "transfer -y N w1@0x60 0x99 r?",
      "transfer -y -v N w1@0x60 0x99 r?",
    ],
  ],
  [
    "scan",
    {},
    ["scan -y N", "scan -y -a N", "scan -y -q N", "scan -y -r N", "scan -y N 0x50 0x61", "scan -y -a -r N 0x00 0x0f"],
  ],
  [
    "a device that the kernel owns",
    { owned: 0x54 },
    [
      "scan -y N",
      "get -y N 0x54",
      "get -y -f N 0x54",
      "set -f -y N 0x54 0 0x10",
      "dump -f -y -r 0-15 N 0x54",
      "transfer -y N w2@0x54 0 0 r4",
      "transfer -f -y N w2@0x54 0 0 r4",
    ],
  ],
];

export function sent(log: string, bus: number): string[] {
  const transfers = parseWireLog(existsSync(log) ? readFileSync(log, "utf8") : "");
  return transfers.filter((one) => one.bus === bus).map(({ outcome, messages }) => [outcome, ...messages].join(" "));
}
