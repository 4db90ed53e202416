/** The servers and clients of one run. Those that jobs share start when first asked for, and all end with the run. */
import { createHash } from "node:crypto";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Client, connect } from "busway";
import { stringify } from "yaml";
import type { WireOptions } from "../test/rigs/wire/wire.js";
import { type Board, rackBoard } from "./boards.js";
import { FloorClient } from "./floor/client.js";
import type { FloorJob } from "./floor/protocol.js";
import { type Command, environment, type Listener, listen, outputOf } from "./processes.js";
import { PROGRAM, WORK } from "./programs.js";
import { interleave, type Schedule, type Side, type Timing, type Turn, timed } from "./timing.js";

export const TOKEN = "bench";
export const LINK_ROUND_TRIP_US = 1000;
/** The main thread mostly waits for the wire, so a job of the usual length gives a profile too few samples. */
const PROFILE_LENGTHENING = 4;

/** The arguments that serve a board, with a tenant whose grants are checked on every message. */
export function serveArguments(board: Board): string[] {
  const grants = Object.keys(board.controllers).map((path) => ({ path, allow: ["read", "write", "lock"] }));
  const tenant = { "token-sha256": createHash("sha256").update(TOKEN).digest("hex"), grants };
  const files = { board, access: { version: 1, tenants: { bench: tenant } } };
  const options = Object.entries(files).flatMap(([name, content]) => {
    const text = stringify(content, { aliasDuplicateObjects: false });
    // A running server watches its access file, and would load it again if it were rewritten.
    const file = join(WORK, `${name}-${createHash("sha256").update(text).digest("hex").slice(0, 8)}.yaml`);
    if (!existsSync(file)) writeFileSync(file, text);
    return [`--${name}`, file];
  });
  return ["serve", ...options, "--listen", "127.0.0.1:0"];
}

/** The local C program at one of its jobs. */
export function localC(job: "word" | "page" | "sweep" | "dump"): Side {
  const run = async (times: number): Promise<number[]> =>
    (await outputOf([PROGRAM.local, job, String(times)], environment())).split("\n").map(Number);
  return { run, compiled: true };
}

export const openClient = ({ address }: Listener): Promise<Client> =>
  connect(address, { token: TOKEN, hold: false, tls: false });

function once<T>(make: () => Promise<T>): () => Promise<T> {
  let made: Promise<T> | undefined;
  return () => {
    made ??= make();
    return made;
  };
}

export class Rig {
  /** Every measured turn so far. */
  readonly turns: Turn[] = [];
  readonly #profileFolder: string | undefined;
  readonly #cleanUps: (() => unknown)[] = [];

  /** @param profileFolder Where each busway process is to leave a CPU profile. */
  constructor(profileFolder?: string) {
    this.#profileFolder = profileFolder;
  }

  /** The server that most jobs share, so that its peak memory covers them all. */
  readonly server = once(() => this.serve(serveArguments(rackBoard())));
  readonly nearClient = once(async () => this.connect(await this.server()));
  readonly farClient = once(async () => this.connectOverLink(await this.server()));

  readonly #floor = once(async () => {
    const env = { ...environment(), BUSWAY_ADDON: PROGRAM.addon };
    const server = await this.#listen([process.execPath, PROGRAM.floor], env);
    const client = new FloorClient(server.address);
    this.#cleanUps.push(() => client.close());
    return { server, client };
  });

  async floor(job: FloorJob): Promise<Side> {
    const { server, client } = await this.#floor();
    return timed(() => client.run(job), server);
  }

  busway(args: readonly string[], program = PROGRAM.bundle): Command {
    const folder = this.#profileFolder;
    const profiling = folder ? ["--cpu-prof", "--cpu-prof-interval=250", `--cpu-prof-dir=${folder}`] : [];
    return [process.execPath, ...profiling, program, ...args];
  }

  /** For a profile the server runs unbundled, so that each frame names its file. */
  serve(args: readonly string[], wire?: WireOptions): Promise<Listener> {
    return this.#listen(this.busway(args, this.#profileFolder ? PROGRAM.unbundled : PROGRAM.bundle), environment(wire));
  }

  async connect(server: Listener): Promise<Client> {
    const client = await openClient(server);
    this.#cleanUps.push(() => client.close());
    return client;
  }

  async connectOverLink({ address }: Listener): Promise<Client> {
    const port = address.replace(/.*:/, "");
    return this.connect(await this.#listen([PROGRAM.link, port, String(LINK_ROUND_TRIP_US / 2)], environment()));
  }

  interleave<Name extends string>(sides: Record<Name, Side>, schedule: Schedule): Promise<Record<Name, Timing>> {
    const turns = schedule.turns * (this.#profileFolder ? PROFILE_LENGTHENING : 1);
    return interleave(sides, { ...schedule, turns }, (turn) => this.turns.push(turn));
  }

  async close(): Promise<void> {
    for (const cleanUp of this.#cleanUps.splice(0).reverse()) await cleanUp();
  }

  async #listen(command: Command, env: NodeJS.ProcessEnv): Promise<Listener> {
    const listener = await listen(command, env);
    this.#cleanUps.push(listener.stop);
    return listener;
  }
}
