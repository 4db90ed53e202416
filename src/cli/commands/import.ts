import type { Command } from "commander";
import { invalid } from "../../common/errors.js";
import { readLimited } from "../../common/files.js";
import { LIMITS } from "../../common/limits.js";
import { printable, quote } from "../../common/text.js";
import type { Machine } from "../../server/backends/linux/machine.js";
import type { Setting } from "../../server/board/entity-manager/read.js";
import { DEFAULT_SETTINGS } from "../../server/settings.js";
import { define } from "../command.js";
import type { GlobalOptions } from "../input/global-options.js";
import { parseCommand, UsageError } from "../input/operands.js";
import { print, toJson, warn } from "../output/terminal.js";

interface Options extends GlobalOptions {
  readonly live?: true;
  readonly relay?: string;
  readonly set?: Setting[];
}

interface Result {
  readonly board: object;
  readonly warnings: readonly string[];
  readonly comments: readonly string[];
}

function parseSetting(text: string, earlier: readonly Setting[] = []): Setting[] {
  const [, board, name, value] = /^(?:([^=]+):)?\$?(\w+)=(.+)$/.exec(text) ?? [];
  if (!name || !value)
    throw new UsageError(`--set takes NAME=VALUE or BOARD:NAME=VALUE, such as bus=3, not ${quote(text)}`);
  const setting = { board, name: name.toLowerCase(), value };
  if (earlier.some((other) => other.board === board && other.name === setting.name && other.value !== value))
    throw new UsageError(
      `--set gives ${name} two values, and a board is imported once: use BOARD:${name}=VALUE, on a copy with another Name if it is fitted twice`,
    );
  return [...earlier, setting];
}

async function importFiles(names: readonly string[], settings: readonly Setting[]) {
  const files = await Promise.all(
    names.map(async (name) => ({ name: printable(name), bytes: await readLimited(name) })),
  );
  const { isConfiguration } = await import("../../server/board/entity-manager/read.js");
  const tree = files.find(({ name, bytes }) => !isConfiguration(name, bytes));
  if (!tree) return (await import("../../server/board/entity-manager/import.js")).importConfigurations(files, settings);
  if (files.length > 1 || settings.length > 0)
    throw new UsageError(
      `only entity-manager's JSON can come in several files or take --set, and ${tree.name} is not that`,
    );
  return (await import("../../server/board/devicetree/import.js")).importDeviceTree(tree.name, tree.bytes);
}

async function fromFiles(names: readonly string[], settings: readonly Setting[]): Promise<Result> {
  const { board, warnings } = await importFiles(names, settings);
  const comments = warnings.filter(({ isLeftOut }) => isLeftOut).map(({ text }) => text);
  return { board, warnings: warnings.map(({ text }) => text), comments };
}

async function openMachine(relay: string | undefined): Promise<Machine> {
  if (relay === undefined) return (await import("../../server/backends/linux/local/machine.js")).LOCAL_MACHINE;
  const { openRelay } = await import("../../server/backends/linux/relay/machine.js");
  return openRelay(relay, { keepaliveMs: DEFAULT_SETTINGS.keepaliveMs, warn });
}

async function fromSysfs(relay: string | undefined): Promise<Result> {
  const { discoverBoard } = await import("../../server/board/discover.js");
  const machine = await openMachine(relay);
  return { ...(await discoverBoard(machine).finally(() => machine.close())), comments: [] };
}

function fromSource(files: readonly string[], { live, relay, set = [] }: Options): Promise<Result> {
  if (relay !== undefined && !live) throw new UsageError("--relay needs --live");
  if ((files.length === 0) === (live === undefined))
    throw new UsageError("give either a .dtb file, .json files or --live");
  if (live && set.length > 0) throw new UsageError("--set is for entity-manager's JSON, and not for --live");
  return live ? fromSysfs(relay) : fromFiles(files, set);
}

export function importCommand(program: Command): void {
  const description =
    "Write a board file from a compiled device tree, from entity-manager's JSON configurations, or from this machine. It needs no server, and warns of whatever the file cannot say.";
  const examples = [
    "import board.dtb > board.yaml",
    "import riser.json --set bus=3 --set address=0x50",
    "import --live --json",
  ];
  const command = define(program, "import [file...]", description, examples);
  command.option("--live", "read this machine's sysfs in place of a file");
  command.option(
    "--relay <command>",
    "with --live, read the machine on which this shell command starts a relay",
    parseCommand,
  );
  command.option(
    "--set <name=value>",
    "fill in a template such as $bus, or with BOARD:NAME=VALUE, one board's; repeat it for several",
    parseSetting,
  );
  command.action(async (files: string[]) => {
    const options = command.optsWithGlobals<Options>();
    const { board, warnings, comments } = await fromSource(files, options);
    const text = options.json
      ? toJson(board, 2)
      : (await import("../../server/board/devicetree/to-yaml.js")).toYaml(board, comments);
    if (Buffer.byteLength(text) >= LIMITS.fileBytes)
      throw invalid(`the board file would be larger than the limit on file size, ${LIMITS.fileBytes} bytes`);
    for (const warning of warnings) warn(`warning: ${printable(warning)}`);
    print(text);
  });
}
