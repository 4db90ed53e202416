import type { Command } from "commander";
import type { Client, LockOwner, LockState, ReservationState } from "../../client/index.js";
import { LIMITS } from "../../common/limits.js";
import { describeOwner } from "../../common/owner.js";
import { clip, printable } from "../../common/text.js";
import { spawnWithDescriptors } from "../child/descriptors.js";
import { runChild } from "../child/run-child.js";
import { endOrphans, WATCHDOG_COMMAND } from "../child/watchdog.js";
import { action, define, query, session } from "../command.js";
import { environment, type GlobalOptions } from "../input/global-options.js";
import { parseDuration, parsePeriod, splitCommand } from "../input/operands.js";
import { type Cell, table, toJson, warn } from "../output/terminal.js";

interface LockOptions extends GlobalOptions {
  readonly nonblock?: true;
  readonly wait?: number;
  readonly purpose?: string;
  readonly idle?: number;
  readonly maxHold?: number;
}

async function lock(client: Client, operands: readonly string[], options: LockOptions): Promise<void> {
  const [paths, command] = splitCommand("lock", operands);
  const maxHoldMs = options.maxHold ?? (await client.serverInfo()).limits.maxHoldMs;
  const hold = await client.lock(paths, {
    waitMs: options.nonblock ? 0 : options.wait,
    // Only the program's name: its arguments may hold secrets.
    purpose: options.purpose ?? clip(command[0] ?? "", LIMITS.purposeLength),
    // A command cannot forget to release, and may have work to do away from the bus.
    idleMs: options.idle ?? maxHoldMs,
    maxHoldMs: options.maxHold,
    onQueued: ({ controller, holder }) =>
      options.nonblock || warn(`waiting for ${controller}, held by ${describeOwner(holder)}`),
  });
  // Standard output is the command's.
  if (options.json) process.stderr.write(`${toJson({ ...(await hold.granted), token: undefined })}\n`);
  for (const { controller, ending, cleanupFailed } of hold.previous) {
    warn(
      `the last hold on ${controller} ended abnormally (${ending})${cleanupFailed ? ", and its clean-up failed" : ""}`,
    );
  }

  const env = { ...environment(options), BUSWAY_HOLD: hold.token };
  const { status, signalled } = await runChild(command, env, hold.signal, { launch: spawnWithDescriptors });
  await (signalled ? hold.abandon() : hold.release());
  hold.signal.throwIfAborted();
  process.exitCode = status;
}

function row(controller: string, state: string, owner?: LockOwner): Cell[] {
  return [
    controller,
    state,
    owner?.grantId,
    owner?.tenant,
    owner?.client,
    owner?.peer,
    owner?.since.toISOString(),
    owner?.expires?.toISOString(),
    owner?.purpose,
  ];
}

function reservationRows({ paths, owner, position, silent }: ReservationState): Cell[][] {
  const state = `${position === 0 ? "reserved" : `waiting ${position}`}${silent ? " (silent)" : ""}`;
  return paths.map((path) => row(path, state, owner));
}

function rowsOf({ controller, holder, waiters, reservations = [] }: LockState): Cell[][] {
  return [
    ...(controller ? [row(controller, holder ? "held" : "free", holder)] : []),
    ...waiters.map((waiter, index) => row(controller, `waiting ${index + 1}`, waiter)),
    ...reservations.flatMap(reservationRows),
  ];
}

export function lockCommands(program: Command): void {
  const description =
    "Run a command while holding controllers, as flock does with a file. The command's own busway calls and SDK clients work " +
    "inside the hold. If the hold is lost, the command and all that it started are ended, and the exit status is 1.";
  session(
    define(program, "lock <operands...>", description, [
      "lock i2c1 -- sh -c 'busway set cpld 0x10 1 && busway get cpld 0x11'",
    ])
      .usage("[options] <path...> -- <command> [argument...]")
      .option("-n, --nonblock", "fail at once if a controller is held")
      .option("-w, --wait <time>", "fail after waiting this long (default: no limit)", parseDuration)
      .option("--purpose <text>", "shown to whoever has to wait (default: the command's name)")
      .option("--max-hold <time>", "ask for this maximum hold time (default: the server's)", parsePeriod)
      .option("--idle <time>", "ask for this idle limit (default: the maximum hold time)", parsePeriod),
    lock,
  );
  program.command(WATCHDOG_COMMAND, { hidden: true }).action(endOrphans);

  query(
    define(program, "locks [path]", "List who has each controller, what is reserved, and who is waiting.", ["locks"]),
    async (client, [path]) => {
      const locks = await client.locks(path);
      const rows = locks.flatMap(rowsOf);
      return {
        json: locks,
        text: table(["CONTROLLER", "STATE", "GRANT", "TENANT", "CLIENT", "PEER", "SINCE", "EXPIRES", "PURPOSE"], rows),
      };
    },
  );

  action<{ reason?: string }>(
    define(
      program,
      "break <grant>",
      "End a hold or a reservation by force. It is named by its grant, as `locks` shows it, so the next holder cannot be hit.",
      ["break 3f9c2a71d04e --reason 'stuck test'"],
    ).option("--reason <text>", "told to the holder"),
    async (client, [grantId = ""], { reason }) => {
      const holder = await client.breakLock(grantId, { reason });
      return {
        json: holder,
        text: printable(`broke the ${holder.expires ? "reservation" : "hold"} of ${describeOwner(holder)}`),
      };
    },
  );
}
