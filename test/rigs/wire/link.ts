/** A link that a test can break, between a server and relays on the modelled wire. It ends with the test. */
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import { join } from "node:path";
import { connect } from "busway";
import { onTestFinished } from "vitest";
import { buildDynamicRelay } from "../../../scripts/relay.js";
import { scratch, scratchFile, serve } from "../../support/process.js";

/** Stands for ssh. */
const PIPE = `const socket = require("node:net").connect(process.argv[1]).on("close", () => process.exit(255));
  process.stdin.pipe(socket.on("error", () => {})).pipe(process.stdout)`;

interface Session {
  readonly socket: Socket;
  readonly relay: ChildProcess;
  readonly ended: Promise<unknown>;
  dropped: "nothing" | "answers" | "everything";
}

/** @param env The relays' environment, which has the wire. The server has none. */
export async function relayLink(env: NodeJS.ProcessEnv) {
  const [program, path] = [await buildDynamicRelay(), join(scratch(), "link")];
  const sessions: Session[] = [];
  let isRefusing = false;

  const listener = createServer((socket) => {
    if (isRefusing) return void socket.destroy();
    const relay = spawn(program, { env, stdio: ["pipe", "pipe", "ignore"] });
    const session: Session = { socket, relay, ended: once(relay, "close"), dropped: "nothing" };
    sessions.push(session);
    socket.on("data", (bytes) => session.dropped !== "everything" && relay.stdin.write(bytes));
    socket.on("close", () => session.dropped !== "everything" && relay.stdin.end());
    relay.stdout.on("data", (bytes) => session.dropped === "nothing" && socket.write(bytes));
    relay.on("close", () => session.dropped === "nothing" && socket.destroy());
    for (const stream of [socket, relay.stdin]) stream.on("error", () => {});
  });
  await once(listener.listen(path), "listening");
  onTestFinished(() => {
    listener.close();
    for (const { relay } of sessions) relay.kill("SIGKILL");
  });
  const newest = (): Session => sessions.at(-1) as Session;
  const command = `'${process.execPath}' -e '${PIPE}' '${path}'`;

  return {
    command,
    /** The newest relay. */
    relay: (): ChildProcess => newest().relay,
    /** Resolves once that has carried out its orders and gone. */
    relayEnded: (): Promise<unknown> => newest().ended,
    /** As when ssh dies. No new link is made until `mend`. */
    cut(): void {
      isRefusing = true;
      newest().socket.destroy();
    },
    /** As when packets are lost, so that neither end is told. No new link is made until `mend`. */
    drop(what: "answers" | "everything"): void {
      isRefusing = true;
      newest().dropped = what;
    },
    mend(): void {
      isRefusing = false;
    },
    /** Starts the built server and connects a client. The board has `i2c1` on bus 1 unless it has `controllers`. */
    async serve(board: object, args: readonly string[] = []) {
      const file = scratchFile("board.json", { version: 1, controllers: { i2c1: { linux: 1 } }, ...board });
      const server = await serve(["--board", file, "--relay", command, ...args]);
      const client = await connect(server.address);
      onTestFinished(() => client.close());
      return { ...server, client, isUpAgain: () => server.printed(/is up again/, "stderr") };
    },
  };
}
