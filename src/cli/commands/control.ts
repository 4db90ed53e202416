import type { Command } from "commander";
import type { ControlArgument } from "../../client/index.js";
import { action, define } from "../command.js";
import { parseAssignment } from "../input/operands.js";
import { facts, table } from "../output/terminal.js";

function usage(argument: ControlArgument): string {
  const values = argument.type === "text" ? argument.choices.join("|") : `${argument.min}..${argument.max}`;
  return argument.required ? `${argument.name}=${values}` : `[${argument.name}=${values}]`;
}

export function controlCommand(device: Command): void {
  action(
    define(
      device,
      "control <path> [name] [argument=value...]",
      "List the operations that a device's driver offers, or run one.",
      ["device control riser0", "device control riser0 set-limit limit=high value=85"],
    ),
    async (client, [path = "", name, ...assignments]) => {
      if (name === undefined) {
        const controls = await client.controls(path);
        const rows = controls.flatMap((control) => [
          [control.name, control.description],
          ...control.arguments.map((argument) => [" ", `  ${usage(argument)}: ${argument.description}`]),
        ]);
        return {
          json: controls,
          text: rows.length > 0 ? table(["CONTROL", "DESCRIPTION"], rows) : "its driver offers no controls",
        };
      }
      const results = await client.runControl(path, name, Object.fromEntries(assignments.map(parseAssignment)));
      const rows = Object.entries(results).map(
        ([key, value]) => [key, typeof value === "object" ? value.join(", ") || "none" : String(value)] as const,
      );
      return { json: results, text: facts(rows) };
    },
  );
}
