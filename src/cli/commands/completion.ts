/** Shell completion. The shell's part only hands over the line, and offers the words that come back. */
import { Argument, type Command, type Option } from "commander";
import type { Client } from "../../client/index.js";
import { define } from "../command.js";
import { environment, type GlobalOptions } from "../input/global-options.js";
import { print } from "../output/terminal.js";
import { onOneServer } from "../servers.js";

/** Printed in place of any words, to have the shell complete a file's name. */
const FILES = ":files";

const SCRIPTS = {
  bash: `_busway() {
  local word
  COMPREPLY=()
  while IFS= read -r word; do
    if [[ $word == ${FILES} ]]; then compopt -o default 2>/dev/null; else COMPREPLY+=("$word"); fi
  done < <(busway complete-line -- "\${COMP_LINE:0:COMP_POINT}" 2>/dev/null)
}
complete -F _busway busway`,
  zsh: `#compdef busway
_busway() {
  local -a found
  found=(\${(f)"$(busway complete-line -- "\${words[1,CURRENT-1]} $PREFIX" 2>/dev/null)"})
  if [[ $found[1] == ${FILES} ]]; then _files; else compadd -a found; fi
}
if [[ $funcstack[1] == _busway ]]; then _busway "$@"; else compdef _busway busway; fi`,
};

/** Bash puts a word on the line unquoted, where the next Enter would evaluate it. So only these are offered. */
const INERT = /^[\w./+-]+$/;

const PATIENCE_MS = 1000;

type Names = (client: Client) => Promise<(string | undefined)[]>;

const paths: Names = async (client) => {
  const { controllers, ports, devices } = await client.tree();
  return [
    ...controllers.map(({ name }) => name),
    ...ports.map(({ path }) => path),
    ...devices.flatMap(({ path, label }) => [path, label]),
  ];
};
const controllers: Names = async (client) => (await client.tree()).controllers.map(({ name }) => name);
const gpioControllers: Names = async (client) => (await client.gpioControllers()).map(({ name }) => name);
const pins: Names = async (client) =>
  (await client.gpioControllers()).flatMap((chip) => chip.pins.flatMap(({ target, name }) => [target, name]));
const dpios: Names = async (client) => (await client.dpios()).map(({ name }) => name);

/** What an operand can be, by its name. A name after its command's group comes first. */
const OPERANDS: Readonly<Record<string, Names | readonly string[]>> = {
  path: paths,
  port: paths,
  device: paths,
  controller: controllers,
  pin: pins,
  file: [FILES],
  "lock operands": paths,
  "gpio controller": gpioControllers,
  "dpio name": dpios,
  "dpio value": ["low", "high", "disabled"],
};

/** The words of a line, unquoted but not expanded. The last is the one being typed, and may be empty. */
function split(line: string): string[] {
  const words = [...line.matchAll(/(?:\\.|"[^"]*"?|'[^']*'?|[^\s"'])+|(?<=\s)$/gs)];
  return words.map(([word]) => word.replace(/\\(.)|"([^"]*)"?|'([^']*)'?/gs, "$1$2$3"));
}

type Offer = Names | readonly string[];

/** Where on the command line the word being typed stands. */
interface Position {
  command: Command;
  /** The first of its command's words. */
  group?: string;
  /** How many operands come before it. */
  operands: number;
}

function optionsAt(program: Command, { command }: Position): Option[] {
  return [...command.options, ...program.options];
}

/** Notes an option in `given`, taking its value from the words. If the value is what is being typed, says what it may be. */
function readOption(
  word: string,
  words: string[],
  options: readonly Option[],
  given: Record<string, unknown>,
): Offer | undefined {
  const [flag, attached] = word.split(/=(.*)/s);
  const option = options.find(({ short, long }) => flag === short || flag === long);
  if (!option) return undefined;
  const value = option.required ? (attached ?? words.shift()) : true;
  if (value === undefined) return option.argChoices ?? (/<(file|directory)>/.test(option.flags) ? [FILES] : []);
  given[option.attributeName()] = option.long === "--server" ? [value] : value;
  return undefined;
}

function advance(position: Position, word: string): void {
  const { commands } = position.command;
  const child = commands.find((one) => one.name() === word);
  if (child) {
    position.command = child;
    position.group ??= word;
  } else if (word !== "help" || commands.length === 0) {
    position.operands++;
  }
}

function offerAt({ command, group, operands }: Position): Offer {
  if (command.commands.length > 0) {
    const visible = command.createHelp().visibleCommands(command);
    return operands > 0 ? [] : visible.map((one) => one.name());
  }
  const last = command.registeredArguments.at(-1);
  const operand = command.registeredArguments[operands] ?? (last?.variadic ? last : undefined);
  if (!operand) return [];
  return operand.argChoices ?? OPERANDS[`${group} ${operand.name()}`] ?? OPERANDS[operand.name()] ?? [];
}

/** Follows the finished words down the commands, and says what may come next. */
function expected(program: Command, words: string[], typed: string, given: Record<string, unknown>): Offer {
  const position: Position = { command: program, operands: 0 };
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    if (word === "--") return [FILES];
    const forValue = word.startsWith("-") && readOption(word, words, optionsAt(program, position), given);
    if (forValue) return forValue;
    if (!word.startsWith("-")) advance(position, word);
  }
  if (!typed.startsWith("-")) return offerAt(position);
  return [...optionsAt(program, position).flatMap(({ long }) => long ?? []), "--help"];
}

async function ask(names: Names, given: GlobalOptions): Promise<readonly (string | undefined)[]> {
  // A server that accepts and then says nothing must not freeze the user's shell.
  setTimeout(() => process.exit(0), PATIENCE_MS).unref();
  const server = environment(given)["BUSWAY_SERVER"]?.split(",").slice(0, 1) ?? [];
  return onOneServer({ ...given, server, timeout: PATIENCE_MS }, names).catch(() => []);
}

/** One component at a time, or the first Tab would list the whole board. */
function nextSteps(names: readonly string[], typed: string): string[] {
  const matches = names.filter((name) => name.startsWith(typed));
  const steps = [...new Set(matches.map((name) => name.slice(0, name.indexOf("/", typed.length) + 1 || undefined)))];
  const [only = ""] = steps;
  // The shell puts a space after a lone word, which is wrong in the middle of a path.
  return steps.length === 1 && only.endsWith("/") && only !== typed ? nextSteps(matches, only) : steps;
}

async function complete(program: Command, line: string): Promise<string[]> {
  const [, ...words] = split(line);
  const typed = words.pop() ?? "";
  const given = {};
  const source = expected(program, words, typed, given);
  if (typeof source !== "function" && source[0] === FILES) return [FILES];
  const names = typeof source === "function" ? await ask(source, given) : source;
  return nextSteps(
    names.flatMap((name) => (name !== undefined && INERT.test(name) ? name : [])),
    typed,
  );
}

export function completionCommands(program: Command): void {
  const description =
    "Print a shell's completion script. Load it with `source <(busway completion bash)`, or in zsh after compinit. " +
    "It completes commands and options, and asks the server for paths, labels, pins and DPIOs.";
  define(program, "completion", description, ["completion bash", "completion zsh"])
    .addArgument(new Argument("<shell>", "the shell").choices(Object.keys(SCRIPTS)))
    .action((shell: keyof typeof SCRIPTS) => print(SCRIPTS[shell]));
  program
    .command("complete-line <line>", { hidden: true })
    .action(async (line: string) => print((await complete(program, line)).join("\n")));
}
