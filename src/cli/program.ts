/** The table of commands. Only the one that was asked for is loaded, as a BMC's core is slow. */
import { Command } from "commander";
import { VERSION } from "../common/version.js";
import { withGlobalOptions } from "./input/global-options.js";

type Load = () => Promise<(program: Command) => void>;

/** The first words of each file's commands, in the order of the help. Any other word loads them all. */
export const GROUPS: readonly (readonly [words: readonly string[], load: Load])[] = [
  [["serve"], async () => (await import("./commands/serve.js")).serveCommand],
  [["import"], async () => (await import("./commands/import.js")).importCommand],
  [["tree", "watch", "port", "mux"], async () => (await import("./commands/tree.js")).treeCommands],
  [["controller"], async () => (await import("./commands/controller.js")).controllerCommands],
  [["device"], async () => (await import("./commands/device.js")).deviceCommands],
  [["map", "scan"], async () => (await import("./commands/addresses.js")).addressCommands],
  [["get", "set"], async () => (await import("./commands/get-set.js")).getSetCommands],
  [["dump"], async () => (await import("./commands/dump.js")).dumpCommand],
  [["transfer"], async () => (await import("./commands/transfer.js")).transferCommand],
  [["lock", "locks", "break", "end-orphans"], async () => (await import("./commands/lock.js")).lockCommands],
  [["exec"], async () => (await import("./commands/exec.js")).execCommand],
  [["reserve", "extend"], async () => (await import("./commands/reserve.js")).reserveCommands],
  [["sensors", "check"], async () => (await import("./commands/sensors.js")).sensorCommands],
  [["health", "events"], async () => (await import("./commands/health.js")).healthCommands],
  [["parts"], async () => (await import("./commands/parts.js")).partsCommand],
  [["pmbus"], async () => (await import("./commands/pmbus.js")).pmbusCommand],
  [["eeprom"], async () => (await import("./commands/eeprom.js")).eepromCommands],
  [["fru", "spd"], async () => (await import("./commands/fru-spd.js")).fruSpdCommands],
  [["inventory"], async () => (await import("./commands/inventory.js")).inventoryCommand],
  [["gpio"], async () => (await import("./commands/gpio.js")).gpioCommands],
  [["dpio"], async () => (await import("./commands/dpio.js")).dpioCommands],
  [["trace"], async () => (await import("./commands/trace.js")).traceCommand],
  [["web"], async () => (await import("./commands/web.js")).webCommand],
  [["token"], async () => (await import("./commands/token.js")).tokenCommand],
  [["precompile"], async () => (await import("./commands/precompile.js")).precompileCommand],
  [["completion"], async () => (await import("./commands/completion.js")).completionCommands],
];

/** The first argument that is neither a global option nor the value of one. */
function commandWord({ options }: Command, args: readonly string[]): string | undefined {
  for (let index = 0; index < args.length; index++) {
    const option = options.find(({ long }) => long === args[index]?.split("=")[0]);
    if (!option) return args[index];
    if (option.required && args[index] === option.long) index++;
  }
  return undefined;
}

/** With the commands that these arguments need, or with no arguments, all of them. */
export async function buildProgram(args: readonly string[] = []): Promise<Command> {
  const program = withGlobalOptions(new Command("busway").version(VERSION))
    .description(
      "Share a machine's I2C buses and GPIO pins. A device is named by its label or its path: i2c1/0/0x72/1/0x48.",
    )
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError("Add --help for the usage.")
    .addHelpText(
      "after",
      "\nExample:\n  busway serve --simulate &\n  busway tree\n\nExit status: 0 done, 1 failed, 2 misused.",
    )
    .exitOverride();
  const word = commandWord(program, args) ?? "";
  const wanted = GROUPS.filter(([words]) => words.includes(word));
  for (const [, load] of wanted.length > 0 ? wanted : GROUPS) (await load())(program);
  return program;
}
