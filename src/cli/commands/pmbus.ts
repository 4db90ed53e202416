import type { Command } from "commander";
import type { PmbusValue, PmbusWrite } from "../../client/index.js";
import { toNumber } from "../../common/bytes.js";
import { BARE_COMMANDS, pmbusName } from "../../common/pmbus.js";
import { count, hex } from "../../common/text.js";
import { action, define } from "../command.js";
import { parseNumber } from "../input/operands.js";
import { explain, type Report } from "../output/report.js";
import { digits, table } from "../output/terminal.js";

interface Options {
  readonly page?: string;
  readonly yes?: boolean;
}

const HEADING = ["PAGE", "COMMAND", "RAW", "VALUE"];

function rawOf({ data, command, text }: PmbusValue): string {
  const isBlock = /^(IC_DEVICE_|MFR_(ID|MODEL|REVISION|LOCATION|DATE|SERIAL)$)/.test(command);
  if (isBlock) return text === undefined ? [...data].map((byte) => digits(byte)).join(" ") : "";
  return data.length > 0 ? hex(toNumber(data, "little"), data.length * 2) : "";
}

function meaningOf({ value, unit, text, flags, error }: PmbusValue): string {
  if (error) return error.reason;
  return value === undefined ? (text ?? flags.join(", ")) : `${Number(value.toPrecision(6))} ${unit}`;
}

function showValues(values: readonly PmbusValue[]): Report {
  const errors = values.flatMap(({ error }) => error ?? []);
  const [first] = errors;
  if (first && values.length === 1) throw first;
  const rows = values.map((one) => [one.page, one.command, rawOf(one), meaningOf(one)]);
  return {
    json: values,
    text: table(HEADING, rows),
    failure: first && `${count(errors.length, "command")} failed; the first: ${explain(first)}`,
  };
}

function showWrite(name: string, written: PmbusWrite): Report {
  const { now, previous } = written;
  if (!now) return { json: written, text: `sent ${name}; the part is busy with it` };
  const row = [now.page, now.command, rawOf(now), meaningOf(now)];
  if (!previous) return { json: written, text: table(HEADING, [row]) };
  return { json: written, text: table([...HEADING, "WAS"], [[...row, meaningOf(previous) || rawOf(previous)]]) };
}

export function pmbusCommand(program: Command): void {
  action<Options>(
    define(
      program,
      "pmbus <device> [command] [value]",
      "Read or write a standard PMBus command by name. With no command, show all that the part is known to have. " +
        "A value is a decimal number in the command's unit, a state such as margin-high, or the raw byte or word in hex.",
      [
        "pmbus regulator",
        "pmbus regulator READ_VOUT --page 1",
        "pmbus regulator OT_WARN_LIMIT 110 --page 0",
        "pmbus regulator OPERATION margin-high --page 0 --yes",
      ],
    )
      .option("--page <number>", "only this page; a write needs it if the part can have several")
      .option("-y, --yes", "go ahead with a write that can switch a rail, change its voltage or store to flash"),
    async (client, [path = "", command, value], { page: given, yes }) => {
      const page = given === undefined ? undefined : parseNumber("the page", given, 0, 0xff);
      const device = client.pmbus(path);
      const name = pmbusName(command ?? "");
      if (value !== undefined) return showWrite(name, await device.write(command ?? "", value, { page, yes }));
      if (BARE_COMMANDS.has(name)) return showWrite(name, await device.send(name, { page, yes }));
      return showValues(await device.readAll(command, { page }));
    },
  );
}
