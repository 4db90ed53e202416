import type { Command } from "commander";
import type { Client, DeviceInfo, Eeprom } from "../../client/index.js";
import { BuswayError, invalid } from "../../common/errors.js";
import { saveFile } from "../../common/files.js";
import { count, hex, printable } from "../../common/text.js";
import { action, define } from "../command.js";
import type { Run } from "../dumps/dump.js";
import { type FileFormat, formatOption } from "../input/file-format.js";
import type { GlobalOptions } from "../input/global-options.js";
import { parseNumber, UsageError } from "../input/operands.js";
import type { Report } from "../output/report.js";
import { digits, range } from "../output/terminal.js";

interface Options extends GlobalOptions {
  readonly offset?: number;
  readonly length?: number;
  readonly format?: FileFormat;
  readonly skipGaps?: true;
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

/** The server checks only one run at a time, and by then the runs before it would have been written. */
function checkFits(file: string, runs: readonly Run[], { path, eepromBytes }: DeviceInfo): void {
  const [first, last] = [runs[0], runs.at(-1)];
  if (!eepromBytes || !first || !last) return;
  const end = last.offset + last.bytes.length;
  if (end - first.offset > eepromBytes)
    throw new UsageError(`${printable(file)} has ${end - first.offset} bytes, and ${path} holds ${eepromBytes}`);
  if (end <= eepromBytes) return;
  const range = `${hex(first.offset)} to ${hex(end - 1)}`;
  throw invalid(
    `${printable(file)} would go at ${range}, and ${path} holds ${eepromBytes} bytes: --offset says where it starts`,
  );
}

async function writeRuns(
  eeprom: Eeprom,
  runs: readonly Run[],
  total: number,
  timeoutMs: number | undefined,
): Promise<void> {
  let before = 0;
  await withProgress(async (onProgress) => {
    for (const { offset, bytes } of runs) {
      await eeprom
        .write(offset, bytes, { onProgress: (done) => onProgress(before + done, total), timeoutMs })
        .catch((error: unknown) => {
          if (before === 0 || !(error instanceof BuswayError)) throw error;
          const message = `${error.message} (after the dump's ${count(before, "byte")} below ${hex(offset)} were written)`;
          throw error.with({ message, bytesWritten: before + (error.bytesWritten ?? 0), wireTouched: true });
        });
      before += bytes.length;
    }
  });
}

async function write(client: Client, [path = "", file = ""]: readonly string[], options: Options): Promise<Report> {
  const { readImageFile, runsToWrite } = await import("../dumps/index.js");
  const dump = await readImageFile(file, options.format);
  const [device] = (await client.tree(path)).devices;
  if (dump.end === 0) throw new UsageError(`${printable(file)} is empty`);
  const runs = runsToWrite(file, dump, options.offset, options.skipGaps ?? false);
  if (device) checkFits(file, runs, device);
  const length = runs.reduce((sum, { bytes }) => sum + bytes.length, 0);
  await writeRuns(client.eeprom(path), runs, length, options.timeout);

  const { format } = dump;
  const offset = runs[0]?.offset ?? 0;
  const skipped = dump.end - dump.start - length;
  const source = format === "binary" ? "a binary image" : `a dump in the format ${format}`;
  const gaps = skipped > 0 ? `; ${count(skipped, "byte")} in its gaps not written` : "";
  return {
    json: { path, offset, length, format, skipped },
    text: `wrote and verified ${count(length, "byte")} at ${hex(offset)}, from ${source}${gaps}`,
  };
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
      "Write a file, or standard input with -, to an EEPROM. It may be a binary image or a dump as text. Every byte is read back.",
      ["eeprom write fru backup.bin", "eeprom write fru i2cdump.txt", "eeprom write fru note.txt --format binary"],
    )
      .option("--offset <bytes>", "where to start (default: where a dump says, or 0)", amount("the offset"))
      .addOption(formatOption())
      .option("--skip-gaps", "write a dump that lacks some bytes, and leave those as they are"),
    write,
  );
}
