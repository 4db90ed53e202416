/** `dump`, after i2cdump. */
import type { Command } from "commander";
import type { Client, Device } from "../../client/index.js";
import { BuswayError } from "../../common/errors.js";
import { quote } from "../../common/text.js";
import { define, query } from "../command.js";
import { accessOptions, parseMode, REGISTER_REFUSALS, type ToolOptions, withToolFlags } from "../input/i2c-tools.js";
import { noMore, parseNumber, takeDevice, UsageError } from "../input/operands.js";
import type { Report } from "../output/report.js";
import { digits, GRID_HEADING, range } from "../output/terminal.js";

const MODES = ["b", "w", "W", "c", "i", "s"] as const;
type Mode = (typeof MODES)[number];

type Value = number | BuswayError;

function refusal(error: unknown): BuswayError {
  if (error instanceof BuswayError && REGISTER_REFUSALS.includes(error.reason)) return error;
  throw error;
}

/** A row at a time, so that a stuck bus is not asked 256 times. */
async function each(registers: readonly number[], read: (register: number) => Promise<number>): Promise<Value[]> {
  const values: Value[] = [];
  while (values.length < registers.length) {
    const row = registers.slice(values.length, values.length === 0 ? 1 : values.length + 16);
    values.push(...(await Promise.all(row.map((register) => read(register).catch(refusal)))));
  }
  return values;
}

async function readAll(client: Client, device: Device, mode: Mode, first: number, last: number): Promise<Value[]> {
  const length = last - first + 1;
  const { steps } = device;
  switch (mode) {
    case "b":
      return each(range(length, first), (register) => device.readByte(register));
    case "w":
      return each(range(length, first), (register) => device.readWord(register));
    case "W": {
      if (first % 2 === 1 || last % 2 === 0)
        throw new UsageError("with mode W, the range must start at an even register and end at an odd one");
      const words = await each(range(length / 2, first, 2), (register) => device.readWord(register));
      return words.flatMap((word): Value[] => (typeof word === "number" ? [word & 0xff, word >> 8] : [word, word]));
    }
    case "c": {
      const [, ...bytes] = await client.batch([steps.sendByte(first), ...range(length).map(() => steps.receiveByte())]);
      return bytes;
    }
    case "i": {
      const starts = range(Math.ceil(length / 32), first, 32);
      const blocks = await client.batch(
        starts.map((start) => steps.readI2cBlock(start, Math.min(32, last + 1 - start))),
      );
      return blocks.flatMap((block) => [...block]);
    }
    case "s":
      return [...(await device.readBlock(first))];
  }
}

function character(value: Value | undefined): string {
  if (typeof value !== "number") return value ? "X" : " ";
  if (value === 0 || value === 0xff) return ".";
  return value < 32 || value > 126 ? "?" : String.fromCharCode(value);
}

function layOut(values: readonly Value[], first: number, mode: Mode): string {
  const words = mode === "w";
  const [columns, width] = words ? [8, 4] : [16, 2];
  const start = first - (first % columns);
  const rows = range(Math.ceil((first + values.length - start) / columns), start, columns).map((row) => {
    const cells = range(columns, row - first).map((index) => values[index]);
    const numbers = cells
      .map((cell) => `${typeof cell === "number" ? digits(cell, width) : (cell ? "X" : " ").repeat(width)} `)
      .join("");
    // i2cdump pads the text to the end of a range's row, but not of a block's.
    const text = cells
      .slice(0, mode === "s" ? values.length - row : columns)
      .map(character)
      .join("");
    return `${digits(row)}: ${numbers}${words ? "" : `   ${text}`}`;
  });
  return [words ? "     0,8  1,9  2,a  3,b  4,c  5,d  6,e  7,f" : `${GRID_HEADING}    0123456789abcdef`, ...rows].join(
    "\n",
  );
}

async function dump(
  client: Client,
  operands: readonly string[],
  options: ToolOptions & { range?: string },
): Promise<Report> {
  const [path, [modeText = "b", ...rest]] = await takeDevice(client, operands);
  const { mode, pec } = parseMode(modeText, MODES);
  const command = mode === "s" ? parseNumber("the command", rest.shift() ?? "0", 0, 0xff) : undefined;
  noMore(rest);
  const [from, to, ...excess] = (options.range ?? "0-255").split("-");
  if (excess.length > 0) throw new UsageError(`${quote(options.range ?? "")} is not a range such as 0x00-0x3f`);
  if (mode === "s" && options.range !== undefined) throw new UsageError("mode s takes no range");
  const first = parseNumber("the range's first register", from, 0, 0xff);
  const last = parseNumber("the range's last register", to, first, 0xff);

  const values = await readAll(client, client.device(path, accessOptions(options, pec)), mode, command ?? first, last);
  const [head] = values;
  return {
    json: { path, first, values: values.map((value) => (typeof value === "number" ? value : null)) },
    text: layOut(values, first, mode),
    failure:
      head instanceof BuswayError && values.every((value) => value instanceof BuswayError) ? head.message : undefined,
  };
}

export function dumpCommand(program: Command): void {
  const description =
    "Read all of a device's registers, as i2cdump does. The mode is b (bytes, the default), w (words), W (words at even " +
    "registers), c (consecutive bytes), i (I2C blocks) or s (one SMBus block); add p for PEC.";
  query(
    withToolFlags(
      define(program, "dump <device> [operands...]", description, ["dump riser0-fru", "dump -r 0x00-0x03 riser0 w"]),
    )
      .usage("[options] <device> [mode]")
      .option("-r, --range <first-last>", "only these registers"),
    dump,
  );
}
