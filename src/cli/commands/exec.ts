import type { Command } from "commander";
import { quote } from "../../common/text.js";
import { define } from "../command.js";
import { environment, type GlobalOptions } from "../input/global-options.js";
import { collect, parsePeriod, UsageError } from "../input/operands.js";
import { onOneServer } from "../servers.js";

interface ExecOptions extends GlobalOptions {
  readonly bus?: readonly string[];
  readonly maxHold?: number;
  readonly allFds?: true;
}

/** A device's minor number has 20 bits. */
const MAX_BUS = 0xfffff;

function withSlot(path: string): string {
  return path.replace(/^@slot(?=\/|$)/, () => {
    const slot = process.env["BUSWAY_SLOT"];
    if (slot) return slot;
    throw new UsageError("@slot stands for BUSWAY_SLOT, which is not set: run this inside `busway reserve`");
  });
}

function parseBuses(assignments: readonly string[]): Map<number, string> {
  const ports = new Map<number, string>();
  for (const text of assignments) {
    const [, digits, path] = /^(0|[1-9]\d*)=(.+)$/s.exec(text) ?? [];
    const number = Number(digits);
    if (!path || number > MAX_BUS)
      throw new UsageError(`--bus takes N=PORT, with N from 0 to ${MAX_BUS}, as in 1=i2c1/0, not ${quote(text)}`);
    if (ports.has(number)) throw new UsageError(`bus ${number} is given twice`);
    ports.set(number, withSlot(path));
  }
  return ports;
}

async function exec(command: readonly string[], options: ExecOptions): Promise<void> {
  if (!command[0]) throw new UsageError("the usage is: busway exec [--bus N=PORT]... -- COMMAND");
  const job = {
    command,
    env: environment(options),
    ports: parseBuses(options.bus ?? []),
    maxHoldMs: options.maxHold,
    trapsAllFds: options.allFds ?? false,
  };
  const [{ loadNative }, { runOnBuses }, { optimizeSooner }] = await Promise.all([
    import("../exec/kernel/native.js"),
    import("../exec/run-on-buses.js"),
    import("../start/v8-flags.js"),
  ]);
  const native = loadNative();
  optimizeSooner();
  process.exitCode = await onOneServer(options, (client) => runOnBuses(client, native, job));
}

export function execCommand(program: Command): void {
  const description =
    "Run an unmodified Linux program whose /dev/i2c-N are ports of the server. Its mux writes stay private to it, and its " +
    "flock on a bus is a hold. The exit status is the command's.";
  const command = define(program, "exec <command...>", description, [
    "exec -- i2cdetect -y 1",
    "exec --bus 1=riser-mux/0 -- i2cget -y 1 0x48 0 w",
  ])
    .usage("[options] -- <command> [argument...]")
    .option(
      "--bus <n=port>",
      "make this port /dev/i2c-N; @slot is $BUSWAY_SLOT; repeat it for more (default: the server's Linux bus numbers)",
      collect,
    )
    .option("--max-hold <time>", "ask for this maximum time for each flock (default: the server's)", parsePeriod)
    .option("--all-fds", "answer read and write on a bus that was moved to descriptors 0 to 9; this slows all I/O");
  command.action(() => exec(command.args, command.optsWithGlobals<ExecOptions>()));
}
