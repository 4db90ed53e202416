import type { Command } from "commander";
import type { Client } from "../../client/index.js";
import { readLimited, saveFile } from "../../common/files.js";
import { count, printable } from "../../common/text.js";
import { action, define } from "../command.js";
import type { GlobalOptions } from "../input/global-options.js";
import { parseNumber, UsageError } from "../input/operands.js";
import type { Report } from "../output/report.js";
import { digits, range } from "../output/terminal.js";

interface Options extends GlobalOptions {
  readonly offset?: number;
  readonly length?: number;
}

const BAR = 30;

/** Shows a bar on standard error while the work runs, if that is a terminal. */
async function withProgress<T>(work: (onProgress: (done: number, total: number) => void) => Promise<T>): Promise<T> {
  const draw = (text: string): void => void (process.stderr.isTTY && process.stderr.write(`\r${text}\x1b[K`));
  return work((done, total) =>
    draw(`[${"#".repeat(total && Math.floor((BAR * done) / total)).padEnd(BAR)}] ${done}/${total} bytes`),
  ).finally(() => draw(""));
}

function hexDump(data: Uint8Array, offset: number): string {
  const line = (start: number): string => {
    const bytes = [...data.subarray(start, start + 16)];
    const text = bytes.map((byte) => (byte >= 32 && byte < 127 ? String.fromCharCode(byte) : ".")).join("");
    return `${digits(offset + start, 5)}: ${bytes
      .map((byte) => digits(byte))
      .join(" ")
      .padEnd(47)}  ${text}`;
  };
  return range(Math.ceil(data.length / 16), 0, 16)
    .map(line)
    .join("\n");
}

async function read(client: Client, [path = "", file]: readonly string[], options: Options): Promise<Report> {
  const { offset = 0, length, timeout, json } = options;
  if (file === "-" && json) throw new UsageError("standard output can have the bytes or JSON, not both");
  const data = await withProgress((onProgress) =>
    client.eeprom(path).read(offset, length, { onProgress, timeoutMs: timeout }),
  );
  const summary = { path, offset, length: data.length };
  if (file === undefined) return { json: { ...summary, data }, text: hexDump(data, offset) };
  if (file === "-") process.stdout.write(data);
  else await saveFile(file, data);
  return {
    json: { ...summary, file },
    text: file === "-" ? "" : printable(`read ${count(data.length, "byte")} into ${file}`),
  };
}

async function write(
  client: Client,
  [path = "", file = ""]: readonly string[],
  { offset = 0, timeout }: Options,
): Promise<Report> {
  const data = await readLimited(file);
  const [device] = (await client.tree(path)).devices;
  if (data.length === 0) throw new UsageError(`${printable(file)} is empty`);
  if (device?.eepromBytes && data.length > device.eepromBytes) {
    throw new UsageError(`${printable(file)} has ${data.length} bytes, and ${device.path} holds ${device.eepromBytes}`);
  }
  await withProgress((onProgress) => client.eeprom(path).write(offset, data, { onProgress, timeoutMs: timeout }));
  return { json: { path, offset, length: data.length }, text: `wrote and verified ${count(data.length, "byte")}` };
}

export function eepromCommands(program: Command): void {
  const amount = (what: string) => (text: string) => parseNumber(what, text, 0, 0xffffff);
  const group = define(program, "eeprom", "Read and write EEPROMs.", ["eeprom read fru backup.bin"]);
  action(
    define(
      group,
      "read <device> [file]",
      "Read an EEPROM into a file, or to standard output with -. With no file, show it in hex.",
      ["eeprom read fru backup.bin", "eeprom read fru --offset 0x10 --length 32"],
    )
      .option("--offset <bytes>", "where to start (default: 0)", amount("the offset"))
      .option("--length <bytes>", "how much to read (default: to the end)", amount("the length")),
    read,
  );
  action(
    define(
      group,
      "write <device> <file>",
      "Write a file, or standard input with -, to an EEPROM. Every byte is read back.",
      ["eeprom write fru backup.bin"],
    ).option("--offset <bytes>", "where to start (default: 0)", amount("the offset")),
    write,
  );
}
