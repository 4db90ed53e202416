/** The commands, flags and error reasons, a line for each thing that a user's script can rely on. */
import type { Command } from "commander";
import { buildProgram } from "../../src/cli/program.js";
import { STATUS_OF } from "../../src/common/errors.js";

function operandFacts({ registeredArguments: operands }: Command): string[] {
  const fewest = operands.filter(({ required }) => required).length;
  const counts = Array.from({ length: operands.length - fewest + 1 }, (_, extra) => `takes ${fewest + extra} operands`);
  return [
    ...counts,
    ...(operands.at(-1)?.variadic ? ["takes more operands"] : []),
    ...operands.flatMap(({ argChoices = [] }) => argChoices),
  ];
}

function flagFacts({ options }: Command): string[] {
  return options.flatMap(({ short, long, required, argChoices = [] }) => [
    `${long}${required ? " VALUE" : ""}`,
    ...(short ? [`${short} is ${long}`] : []),
    ...argChoices.map((choice) => `${long} ${choice}`),
  ]);
}

function commandFacts(command: Command, name: string): string[] {
  return [
    ...[...operandFacts(command), ...flagFacts(command)].map((fact) => `${name}: ${fact}`),
    ...command.commands.flatMap((child) => commandFacts(child, `${name} ${child.name()}`)),
  ];
}

export async function listCommands(): Promise<string[]> {
  return commandFacts(await buildProgram(), "busway");
}

/** Each with its gRPC status, which clients in other languages go by. */
export function listReasons(): string[] {
  return Object.entries(STATUS_OF).map(([reason, status]) => `${reason} ${status}`);
}
