import type { Command } from "commander";
import type { DpioDefinition, DpioInfo, Output, PinEvent } from "../../client/index.js";
import { outputs } from "../../common/names.js";
import { quote } from "../../common/text.js";
import { action, define, query, session, untilInterrupted } from "../command.js";
import { parsePeriod, UsageError } from "../input/operands.js";
import { type Cell, print, table, toJson } from "../output/terminal.js";
import { FORCE_PAD } from "./gpio.js";

function parseOutput(text = ""): Output {
  if (text === "0") return "low";
  if (text === "1") return "high";
  const output = outputs.all.find((name) => name === text);
  if (!output) throw new UsageError(`the value must be low, high or disabled, not ${quote(text)}`);
  return output;
}

function row(dpio: DpioInfo): Cell[] {
  if (dpio.internal) return [dpio.name, "", "internal"];
  const { name, target, read, write, safe, output, error, opens, exclusive, lastWrite, lastEdge } = dpio;
  const use = [read && "read", write && "write"].filter(Boolean).join(",");
  return [
    name,
    target,
    use,
    error?.reason ?? output,
    safe,
    exclusive ? "exclusive" : opens || "",
    lastWrite?.toISOString(),
    lastEdge?.toISOString(),
  ];
}

function describeEvent({ kind, level, lost }: PinEvent): string {
  switch (kind) {
    case "gap":
      return lost > 0 ? `gap: ${lost} edges were lost` : "gap: some edges may have been lost";
    case "edge":
      return `${level === "high" ? "rising" : "falling"} edge, ${level}`;
    case "level":
      return level;
  }
}

function eventLine(event: PinEvent): string {
  return `${event.time.toISOString()} #${event.sequence} ${describeEvent(event)}`;
}

export function dpioCommands(program: Command): void {
  const group = define(program, "dpio", "DPIOs: named pins that are safe to share.", ["dpio list"]);

  action<DpioDefinition & { force?: boolean }>(
    define(group, "define <pin> <name>", "Give a pin a DPIO, which freezes its attributes.", [
      "dpio define sim0/0 board-reset --read --write --safe high",
    ])
      .option("--read", "allow reading and watching")
      .option("--write", "allow writing and pulsing")
      .option("--internal", "keep it for the server's own use")
      .option("--safe <value>", "the output at start, at shutdown, and when its exclusive owner dies", parseOutput)
      .option("-f, --force", FORCE_PAD),
    async (client, [target = "", name = ""], { read, write, internal, safe, force }) => ({
      json: await client.defineDpio(target, name, { read, write, internal, safe }, { force }),
      text: "",
    }),
  );

  action(
    define(group, "undefine <name>", "Take a DPIO away. Its pin stays as it is.", ["dpio undefine board-reset"]),
    async (client, [name = ""]) => {
      await client.undefineDpio(name);
      return { json: { name }, text: "" };
    },
  );

  query(define(group, "list [name]", "Describe the DPIOs.", ["dpio list"]), async (client, [name]) => {
    const dpios = name === undefined ? await client.dpios() : [await client.dpio(name).info()];
    return {
      json: dpios,
      text: table(["NAME", "PIN", "USE", "OUTPUT", "SAFE", "OPEN", "LAST WRITE", "LAST EDGE"], dpios.map(row)),
    };
  });

  query(
    define(group, "read <name>", "Print the level on a DPIO's pin.", ["dpio read heartbeat"]),
    async (client, [name = ""]) => {
      const level = await client.dpio(name).read();
      return { json: { name, level }, text: level };
    },
  );

  action(
    define(group, "write <name> <value>", "Set a DPIO's output to low, high or disabled.", [
      "dpio write host-reset low",
    ]),
    async (client, [name = "", value]) => {
      const output = parseOutput(value);
      await client.dpio(name).write(output);
      return { json: { name, output }, text: "" };
    },
  );

  action(
    define(
      group,
      "pulse <name> <value> <time>",
      "Set a DPIO's output for a time, and put it back. The server times it.",
      ["dpio pulse host-reset low 200ms"],
    ),
    async (client, [name = "", value, time = ""]) => {
      // 200 seconds where 200 ms was meant would be an outage.
      if (!/[a-z]$/.test(time)) throw new UsageError(`give the time a unit, as in ${quote(`${time}ms`)}`);
      const [output, durationMs] = [parseOutput(value), parsePeriod(time)];
      await client.dpio(name).pulse(output, durationMs);
      return { json: { name, output, durationMs }, text: "" };
    },
  );

  session<{ debounce?: number }>(
    define(group, "watch <name>", "Print a DPIO's level, and then each edge, until interrupted.", [
      "dpio watch heartbeat --debounce 20ms",
    ]).option("--debounce <time>", "report a level only once it has lasted this long", parsePeriod),
    (client, [name = ""], { debounce, json }) =>
      untilInterrupted(async (signal) => {
        for await (const event of client.dpio(name).watch({ debounceMs: debounce, signal }))
          print(json ? toJson(event) : eventLine(event));
      }),
  );
}
