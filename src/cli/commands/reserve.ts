import { basename } from "node:path";
import type { Command } from "commander";
import type { Client, Message, Reservation, ReservationEnding, ReservationPosition } from "../../client/index.js";
import { LIMITS } from "../../common/limits.js";
import { describeReserver } from "../../common/owner.js";
import { clip } from "../../common/text.js";
import { runChild } from "../child/run-child.js";
import { action, define, session } from "../command.js";
import { environment, type GlobalOptions } from "../input/global-options.js";
import { parseDuration, parsePeriod, splitCommand, UsageError } from "../input/operands.js";
import { toJson, warn } from "../output/terminal.js";
import { parseMessages } from "./transfer.js";

interface ReserveOptions extends GlobalOptions {
  readonly any?: true;
  readonly for?: number;
  readonly grace?: number;
  readonly nonblock?: true;
  readonly wait?: number;
  readonly purpose?: string;
  readonly allowSensors?: true;
  readonly cleanup?: readonly Message[][];
}

function parseCleanup(text: string, earlier: readonly Message[][] = []): Message[][] {
  return [...earlier, parseMessages(text.trim().split(/\s+/))];
}

function reportPosition({ position, path, holder }: ReservationPosition): void {
  warn(`number ${position} in line${path && ` for ${path}`}, behind ${describeReserver(holder)}`);
}

function reportEnding({ path, ending, cleanupFailed }: ReservationEnding): void {
  if (ending === "released" && !cleanupFailed) return;
  const how = ending === "released" ? "was released" : `ended abnormally (${ending})`;
  warn(`the last reservation${path && ` of ${path}`} ${how}${cleanupFailed ? ", and its clean-up failed" : ""}`);
}

async function setCleanup(reservation: Reservation, transfers: readonly Message[][]): Promise<void> {
  if (reservation.slot === undefined) throw new UsageError("--cleanup needs a port or a device, and not only DPIOs");
  const { steps } = reservation.device(reservation.slot);
  await reservation.setCleanup(transfers.map((messages) => steps.transferMessages(messages)));
}

/** The name of the program that does the work, inside any `busway exec` or `lock`. Its arguments may hold secrets. */
export function purposeOf([program = "", ...rest]: readonly string[]): string {
  const inner = rest.includes("--") ? rest.slice(rest.indexOf("--") + 1) : [];
  return basename(program) === "busway" && inner.length > 0 ? purposeOf(inner) : clip(program, LIMITS.purposeLength);
}

async function reserve(client: Client, operands: readonly string[], options: ReserveOptions): Promise<void> {
  const [wanted, command] = splitCommand("reserve", operands);
  const reservation = await client.reserve(wanted, {
    any: options.any,
    durationMs: options.for,
    graceMs: options.grace,
    waitMs: options.nonblock ? 0 : options.wait,
    purpose: options.purpose ?? purposeOf(command),
    allowSensors: options.allowSensors,
    onQueued: (queued) => options.nonblock || reportPosition(queued),
  });
  const { grantId, token, paths, slot, expires, previous, signal } = reservation;
  // Standard output is the command's.
  if (options.json) process.stderr.write(`${toJson({ grantId, paths, slot, expires, previous })}\n`);
  previous.forEach(reportEnding);
  if (options.cleanup) await setCleanup(reservation, options.cleanup);

  const env = { ...environment(options), BUSWAY_RESERVATION: token, BUSWAY_SLOT: slot ?? paths[0] };
  const { status, signalled } = await runChild(command, env, signal, { mark: "BUSWAY_RESERVATION" });
  await (signalled ? reservation.abandon() : reservation.release());
  if (reservation.cleanupFailed) warn(`a clean-up step or a safe value of ${paths.join(", ")} failed`);
  signal.throwIfAborted();
  process.exitCode = status;
}

export function reserveCommands(program: Command): void {
  const description =
    "Run a command while ports, devices or DPIOs are reserved for it. The wire stays shared. The command gets " +
    "BUSWAY_RESERVATION, by which its own busway calls and SDK clients reach them, and BUSWAY_SLOT, the path that was " +
    "granted. If the reservation is lost, the command and all that it started are ended, and the exit status is 1.";
  session(
    define(program, "reserve <operands...>", description, [
      "reserve --any riser-mux/0 riser-mux/1 --for 40m -- sh -c 'busway sensors $BUSWAY_SLOT'",
      "reserve cpld host-reset --cleanup 'w2 0x10 0' -- busway set cpld 0x10 1",
    ])
      .usage("[options] <path...> -- <command> [argument...]")
      .option("--any", "take only the first of the paths that is free")
      .option("--for <time>", "how long it lasts (default: 1h, or the tenant's maximum if less)", parsePeriod)
      .option("--grace <time>", "how long it is kept if this client falls silent (default: 60s)", parseDuration)
      .option("-n, --nonblock", "fail at once if it is reserved")
      .option("-w, --wait <time>", "fail after waiting this long (default: no limit)", parseDuration)
      .option("--purpose <text>", "shown to whoever is refused or has to wait (default: the command's name)")
      .option("--allow-sensors", "let drivers' reads through, for other clients and the server's own polling")
      .option(
        "--cleanup <messages>",
        "a transfer on the slot, as `transfer` takes it, for the server to run at the end; repeat it for several",
        parseCleanup,
      ),
    reserve,
  );

  action(
    define(program, "extend <time>", "Put off the expiry of the reservation that this command runs inside.", [
      "reserve cpld --for 10m -- busway extend 5m",
    ]),
    async (client, [time = ""]) => {
      const { extendThrough } = await import("../../client/reservation.js");
      const expires = await extendThrough(client, parsePeriod(time));
      return { json: { expires }, text: `reserved until ${expires.toISOString()}` };
    },
  );
}
