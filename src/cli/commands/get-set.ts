/** `get` and `set`, after i2cget and i2cset. */
import type { Command } from "commander";
import type { Client, Scope, Step, Steps } from "../../client/index.js";
import { BuswayError } from "../../common/errors.js";
import { hex } from "../../common/text.js";
import { action, define, query } from "../command.js";
import { accessOptions, byteList, parseMode, type ToolOptions, withToolFlags } from "../input/i2c-tools.js";
import { noMore, parseNumber, takeDevice, UsageError } from "../input/operands.js";
import type { Report } from "../output/report.js";

const MODES = ["b", "w", "c", "s", "i"] as const;

async function get(client: Client, operands: readonly string[], options: ToolOptions): Promise<Report> {
  const [path, [registerText, modeText = "b", ...rest]] = await takeDevice(client, operands);
  const { mode, pec } = parseMode(modeText, MODES);
  const length = mode === "i" ? parseNumber("the length", rest.shift() ?? "32", 1, 32) : 0;
  noMore(rest);
  const device = client.device(path, accessOptions(options, pec));
  const value = (read: number, width = 2): Report => ({ json: { path, value: read }, text: hex(read, width) });
  const block = (data: Uint8Array): Report => ({ json: { path, data }, text: byteList(data) });
  if (registerText === undefined) return value(await device.receiveByte());

  const register = parseNumber("the register", registerText, 0, 0xff);
  switch (mode) {
    case "b":
      return value(await device.readByte(register));
    case "w":
      return value(await device.readWord(register), 4);
    case "c":
      return value((await client.batch([device.steps.sendByte(register), device.steps.receiveByte()]))[1]);
    case "s":
      return block(await device.readBlock(register));
    case "i":
      return block(await device.readI2cBlock(register, length));
  }
}

interface SetOptions extends ToolOptions {
  readonly mask?: string;
  readonly readback?: true;
}

interface Writable {
  readonly digits: number;
  read(): Step<number>;
  write(value: number): Step<void>;
}

function writable(steps: Steps, mode: "b" | "w" | "c", register: number): Writable {
  if (mode === "c") return { digits: 2, read: () => steps.receiveByte(), write: (value) => steps.sendByte(value) };
  if (mode === "b")
    return { digits: 2, read: () => steps.readByte(register), write: (value) => steps.writeByte(register, value) };
  return { digits: 4, read: () => steps.readWord(register), write: (value) => steps.writeWord(register, value) };
}

async function writeValue(
  scope: Scope,
  path: string,
  { read, write, digits }: Writable,
  value: number,
  readback: boolean,
): Promise<Report> {
  if (!readback) {
    await scope.batch([write(value)]);
    return { json: { path, value }, text: "" };
  }
  try {
    const [, back] = await scope.batch([write(value), read()]);
    const json = { path, value, readback: back };
    if (back === value) return { json, text: `Value ${hex(value, digits)} written, readback matched` };
    return {
      json,
      text: `Warning - data mismatch - wrote ${hex(value, digits)}, read back ${hex(back, digits)}`,
      failure: "the readback differs",
    };
  } catch (error) {
    if (!(error instanceof BuswayError) || error.results?.length !== 1) throw error;
    return { json: { path, value, error }, text: "Warning - readback failed", failure: error.message };
  }
}

function parseBlock(values: readonly string[], { mask, readback }: SetOptions): number[] {
  if (mask !== undefined || readback) throw new UsageError("-m and -r do not work with a block");
  if (values.length === 0) throw new UsageError("the block's bytes are missing");
  return values.map((text) => parseNumber("a byte", text, 0, 0xff));
}

async function set(client: Client, operands: readonly string[], options: SetOptions): Promise<Report> {
  const [path, [registerText, ...values]] = await takeDevice(client, operands);
  const register = parseNumber("the register", registerText, 0, 0xff);
  const modeText = /^[a-z]/i.test(values.at(-1) ?? "") ? values.pop() : undefined;
  const { mode, pec } = parseMode(modeText ?? (values.length === 0 ? "c" : "b"), MODES);
  const { steps } = client.device(path, accessOptions(options, pec));

  if (mode === "s" || mode === "i") {
    const data = parseBlock(values, options);
    await client.batch([mode === "s" ? steps.writeBlock(register, data) : steps.writeI2cBlock(register, data)]);
    return { json: { path, data }, text: "" };
  }

  const most = mode === "w" ? 0xffff : 0xff;
  const value = mode === "c" ? register : parseNumber("the value", values.shift(), 0, most);
  noMore(values);
  const target = writable(steps, mode, register);
  const readback = options.readback === true;
  if (options.mask === undefined) return writeValue(client, path, target, value, readback);
  const mask = parseNumber("the mask", options.mask, 1, most);
  return client.withLock(
    path,
    async (hold) =>
      writeValue(hold, path, target, (value & mask) | ((await hold.batch([target.read()]))[0] & ~mask), readback),
    { purpose: "busway set -m", waitMs: 30_000 },
  );
}

export function getSetCommands(program: Command): void {
  const where = "Name the device by its path or label, or by a port and then an address.";
  const modes =
    "b (byte, the default), w (word), c (bytes with no register), s (SMBus block) or i (I2C block); add p for PEC";
  query(
    withToolFlags(
      define(program, "get <device> [operands...]", `Read a register, as i2cget does. ${where} The mode is ${modes}.`, [
        "get i2c1/0/0x72/0/0x48 0x00 w",
        "get i2c1/0/0x72/0 0x50 0x00 i 8",
      ]),
    ).usage("[options] <device> [register [mode [length]]]"),
    get,
  );
  action(
    withToolFlags(
      define(
        program,
        "set <device> <operands...>",
        `Write a register, as i2cset does. ${where} The mode is ${modes}.`,
        ["set riser0 0x01 0x60", "set -m 0x0f -r cpld 0x10 0x05"],
      ),
    )
      .usage("[options] <device> <register> [value...] [mode]")
      .option("-m, --mask <mask>", "change only these bits, inside a hold")
      .option("-r, --readback", "read the value back, and fail if it differs"),
    set,
  );
}
