/** How a command is defined: its help, and whether it may run on several servers. */
import type { Command } from "commander";
import type { Client } from "../client/index.js";
import type { GlobalOptions } from "./input/global-options.js";
import { type Report, show } from "./output/report.js";
import { askServers, onOneServer } from "./servers.js";

/** `Options` are the command's own. Commander checks none of their types, so the caller vouches for them. */
export type Work<Options, Result> = (
  client: Client,
  operands: readonly string[],
  options: Options & GlobalOptions,
) => Promise<Result>;

export function define(parent: Command, usage: string, description: string, examples: readonly string[]): Command {
  const lines = examples.map((example) => `  busway ${example}`).join("\n");
  return parent
    .command(usage)
    .summary(description.replace(/\.(\s.*)?$/s, ""))
    .description(description)
    .addHelpText("after", `\nExample${examples.length > 1 ? "s" : ""}:\n${lines}`);
}

/** For a command that prints as it goes, or not at all. */
export function session<Options = object>(command: Command, work: Work<Options, void>): void {
  command.action(() => {
    const options = command.optsWithGlobals<Options & GlobalOptions>();
    return onOneServer(options, (client) => work(client, command.args, options));
  });
}

/** For a command that may change something. */
export function action<Options = object>(command: Command, work: Work<Options, Report | undefined>): void {
  session<Options>(command, async (client, operands, options) => show(await work(client, operands, options), options));
}

/** For a command that only looks, which can do so on several servers unless its options make it a stream. */
export function query<Options = object>(
  command: Command,
  work: Work<Options, Report | undefined>,
  streams?: (options: Options) => unknown,
): void {
  command.action(async () => {
    const options = command.optsWithGlobals<Options & GlobalOptions>();
    const ask = (client: Client): Promise<Report | undefined> => work(client, command.args, options);
    await (streams?.(options) ? onOneServer(options, ask) : askServers(options, ask));
  });
}

/** Runs a stream until it ends or the user interrupts it, which is no failure. */
export async function untilInterrupted(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const interrupt = new AbortController();
  const abort = (): void => interrupt.abort();
  process.once("SIGINT", abort).once("SIGTERM", abort);
  try {
    await work(interrupt.signal);
  } catch (error) {
    if (!interrupt.signal.aborted) throw error;
  } finally {
    process.off("SIGINT", abort).off("SIGTERM", abort);
  }
}
