import type { Command } from "commander";
import type { Client, DeviceHealth, HealthEvent } from "../../client/index.js";
import { count, printable } from "../../common/text.js";
import { define, query, untilInterrupted } from "../command.js";
import type { GlobalOptions } from "../input/global-options.js";
import { parsePeriod, UsageError } from "../input/operands.js";
import type { Report } from "../output/report.js";
import { print, table, toJson } from "../output/terminal.js";
import { onEachServer } from "../servers.js";

/** `3 ok, 1 off` */
function tally(items: readonly { readonly state: string }[]): string {
  const counts = new Map<string, number>();
  for (const { state } of items) counts.set(state, (counts.get(state) ?? 0) + 1);
  return [...counts].map(([state, number]) => `${number} ${state}`).join(", ");
}

function devicesTable(devices: readonly DeviceHealth[]): string {
  return table(
    ["PATH", "PART", "LABEL", "STATE"],
    devices.map(({ path, part, label, state }) => [path, part, label, state]),
  );
}

async function health(client: Client, path: string | undefined, all: boolean): Promise<Report> {
  const { state, problems, devices } = await client.health(path);
  const rows = problems.map(({ state, path, label, message }) => [state, path, label, message]);
  const text =
    problems.length > 0
      ? table(["STATE", "PATH", "LABEL", "PROBLEM"], rows)
      : `No problems in ${count(devices.length, "device")}${devices.length > 0 ? `: ${tally(devices)}` : ""}.`;
  return {
    json: { state, problems, ...(all && { devices }) },
    text: all ? `${devicesTable(devices)}\n\n${text}` : text,
    failure: state === "ok" ? undefined : `${count(problems.length, "problem")}: ${tally(problems)}`,
  };
}

interface EventsOptions extends GlobalOptions {
  readonly since?: string | Date;
  readonly interval?: number;
  readonly follow: boolean;
}

function parseSince(text: string): string | Date {
  if (/^[\da-z]{8}-\d+$/.test(text)) return text;
  if (text === "now") return new Date();
  if (/^[\d.]+[a-z]+$/.test(text)) return new Date(Date.now() - parsePeriod(text));
  if (/^\d{4}-\d\d-\d\d/.test(text) && !Number.isNaN(Date.parse(text))) return new Date(text);
  throw new UsageError("--since takes an event's id, now, an age such as 10m, or a time such as 2030-01-31T12:00Z");
}

function lineOf(event: Exclude<HealthEvent, { kind: "started" }>): string {
  if (event.kind === "lost")
    return `… ${event.count === undefined ? "earlier events" : `up to ${count(event.count, "event")}`} missed`;
  const { time, state, path, label, message } = event;
  return `${time.toISOString()}  ${state.padEnd(11)}  ${path}${label ? ` (${label})` : ""}  ${message}`;
}

function show(event: HealthEvent, server: string | undefined, json: boolean | undefined): void {
  if (json) print(toJson({ server, ...event }));
  else if (event.kind !== "started") print(printable(`${server ? `${server}  ` : ""}${lineOf(event)}`));
}

function events(path: string | undefined, options: EventsOptions, signal: AbortSignal): Promise<void> {
  const { since, interval, follow, json } = options;
  return onEachServer(options, async (client, server) => {
    try {
      for await (const event of client.watchEvents(path, { since, intervalMs: interval, signal })) {
        show(event, server, json);
        if (event.kind === "started" && !follow) return;
      }
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  });
}

export function healthCommands(program: Command): void {
  query<{ readonly all?: true }>(
    define(
      program,
      "health [path]",
      "List what is wrong under a path, worst first. The exit status is 1 unless all is well.",
      ["health", "health psu0 --json", "health --server bmc1,bmc2"],
    ).option("-a, --all", "also list every device, with its state"),
    (client, [path], { all }) => health(client, path, all === true),
  );

  const command = define(
    program,
    "events [path]",
    "Show the recent changes of state, and then each as it happens. The server keeps looking while this runs.",
    ["events", "events i2c2 --since 10m --no-follow", "events --server bmc1,bmc2 --json"],
  )
    .option("--since <when>", "after an event's id, or from now, an age such as 10m, or a time", parseSince)
    .option("--interval <time>", "how often the server looks (default: 2s)", parsePeriod)
    .option("--no-follow", "stop after the history and one look");
  command.action(() =>
    untilInterrupted((signal) => events(command.args[0], command.optsWithGlobals<EventsOptions>(), signal)),
  );
}
