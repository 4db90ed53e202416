import type { Command } from "commander";
import { invalid } from "../../common/errors.js";
import { readLimited } from "../../common/files.js";
import { LIMITS } from "../../common/limits.js";
import { printable } from "../../common/text.js";
import { define } from "../command.js";
import type { GlobalOptions } from "../input/global-options.js";
import { UsageError } from "../input/operands.js";
import { print, toJson, warn } from "../output/terminal.js";

interface Result {
  readonly board: object;
  readonly warnings: readonly string[];
  readonly comments: readonly string[];
}

async function fromBlob(file: string): Promise<Result> {
  const bytes = await readLimited(file);
  const { importDeviceTree } = await import("../../server/board/devicetree/import.js");
  const { board, warnings } = await importDeviceTree(printable(file), bytes);
  const comments = warnings.filter(({ isLeftOut }) => isLeftOut).map(({ text }) => text);
  return { board, warnings: warnings.map(({ text }) => text), comments };
}

async function fromSysfs(): Promise<Result> {
  const { discoverBoard } = await import("../../server/board/discover.js");
  return { ...(await discoverBoard()), comments: [] };
}

export function importCommand(program: Command): void {
  const description =
    "Write a board file from a compiled device tree, or from this machine. It needs no server, and warns of whatever the file cannot say.";
  const examples = ["import board.dtb > board.yaml", "import --live --json"];
  const command = define(program, "import [file]", description, examples);
  command.option("--live", "read this machine's sysfs in place of a file");
  command.action(async (file: string | undefined) => {
    const { live, json } = command.optsWithGlobals<GlobalOptions & { live?: true }>();
    if ((file === undefined) === (live === undefined)) throw new UsageError("give either a .dtb file or --live");
    const { board, warnings, comments } = await (file === undefined ? fromSysfs() : fromBlob(file));
    const text = json
      ? toJson(board, 2)
      : (await import("../../server/board/devicetree/to-yaml.js")).toYaml(board, comments);
    if (Buffer.byteLength(text) >= LIMITS.fileBytes)
      throw invalid(`the board file would be larger than the limit on file size, ${LIMITS.fileBytes} bytes`);
    for (const warning of warnings) warn(`warning: ${printable(warning)}`);
    print(text);
  });
}
