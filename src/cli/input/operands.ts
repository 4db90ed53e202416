/** Operands, read as i2c-tools reads them. */
import type { Client } from "../../client/index.js";
import { hex, quote } from "../../common/text.js";

/** The command line is wrong, and nothing was tried. */
export class UsageError extends Error {}

/** As C's strtol with base 0: hex after 0x, and octal after a bare 0. NaN for anything else. */
function numberOf(text: string): number {
  if (/^0[0-7]*$/.test(text)) return Number.parseInt(text, 8);
  return /^(0x[\da-f]+|[1-9]\d*)$/i.test(text) ? Number(text) : Number.NaN;
}

export function parseNumber(what: string, text: string | undefined, min: number, max: number): number {
  if (text === undefined) throw new UsageError(`${what} is missing`);
  const value = numberOf(text);
  if (value >= min && value <= max) return value;
  throw new UsageError(`${what} must be a number from ${min} to ${hex(max)}, not ${quote(text)}`);
}

const UNITS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** `250ms`, `1.5s` or `2m`, in milliseconds. A bare number is seconds, as for sleep and flock. */
export function parseDuration(text: string): number {
  const [, amount, unit = "s"] = /^(\d+\.?\d*|\.\d+)(ms|s|m|h)?$/.exec(text) ?? [];
  const ms = Math.ceil(Number(amount) * (UNITS[unit] ?? 1));
  if (ms < 2 ** 31) return ms;
  throw new UsageError(`${quote(text)} is not a time such as 250ms, 5s or 2m, of less than 24 days`);
}

export function parsePeriod(text: string): number {
  const ms = parseDuration(text);
  if (ms === 0) throw new UsageError(`the time must be more than zero, not ${quote(text)}`);
  return ms;
}

/** `NAME=VALUE` */
export function parseAssignment(text: string): [string, string] {
  const at = text.indexOf("=");
  if (at < 1) throw new UsageError(`expected NAME=VALUE, not ${quote(text)}`);
  return [text.slice(0, at), text.slice(at + 1)];
}

export function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** Takes `PATH... -- COMMAND` apart. Commander drops the `--`, so where it stood is worked out from how much followed it. */
export function splitCommand(verb: string, operands: readonly string[]): [string[], string[]] {
  const dashes = process.argv.indexOf("--");
  const paths = dashes < 0 ? 1 : operands.length - (process.argv.length - dashes - 1);
  if (paths < 1 || !operands[paths]) throw new UsageError(`the usage is: busway ${verb} PATH... -- COMMAND`);
  return [operands.slice(0, paths), operands.slice(paths)];
}

export function noMore(operands: readonly string[]): void {
  if (operands[0] !== undefined) throw new UsageError(`${quote(operands[0])} is one operand too many`);
}

/** The port that an operand names, or undefined if it names a device. */
export async function asPort(client: Client, operand: string): Promise<string | undefined> {
  const path = operand.replace(/\/$/, "");
  const components = path.split("/").length;
  // A bus number stands for a port; a controller's name or a label is one step short of one.
  if (/^\d+(\/|$)/.test(path)) return components % 2 === 1 ? path : undefined;
  if (components > 1) return components % 2 === 0 ? path : undefined;
  const [controller] = (await client.tree(path)).controllers;
  if (controller?.name !== path) return undefined;
  if (controller.ports.length > 1)
    throw new UsageError(`${path} has several ports; name one of ${controller.ports.join(", ")}`);
  return controller.ports[0];
}

/** Takes `DEVICE` or `PORT ADDRESS` from the front of the operands. */
export async function takeDevice(
  client: Client,
  [first = "", ...rest]: readonly string[],
): Promise<[string, string[]]> {
  const port = await asPort(client, first);
  if (port === undefined) return [first, rest];
  const [address, ...others] = rest;
  if (address === undefined)
    throw new UsageError(`${quote(first)} is a port; add the device's address, as in ${port}/0x48`);
  return [`${port}/${/^0[0-7]+$/.test(address) ? hex(Number.parseInt(address, 8)) : address}`, others];
}

/** A line for the shell. An empty one is most often a variable that was not set. */
export function parseCommand(text: string): string {
  if (text.trim() === "") throw new UsageError("the command is empty");
  return text;
}
