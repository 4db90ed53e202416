/** A server on the simulator, in the test's own process, reached over real gRPC. It is closed with the test. */
import { type ConnectOptions, connect } from "busway";
import { onTestFinished } from "vitest";
import { formatAddress } from "../../src/common/address.js";
import type { Traffic } from "../../src/server/backends/sim/simulator.js";
import { type ServerOptions, startServer } from "../../src/server/server.js";

export function boardOf(devices: object, controllers: object = { i2c1: { simulated: {} } }, rest: object = {}) {
  return { version: 1, controllers, devices, ...rest };
}

/** `w@0x48:00 r@0x48:2`, with the reason after it if the transfer failed. */
export function describeTraffic({ messages, failure }: Traffic): string {
  const parts = messages.map((message) => {
    const address = formatAddress(message.address);
    if (message.kind === "write") return `w@${address}:${Buffer.from(message.data).toString("hex")}`;
    return `r@${address}:${message.kind === "read" ? message.length : "?"}`;
  });
  return [...parts, ...(failure ? [failure.reason] : [])].join(" ");
}

/** With no board, the demo rack. */
export async function startRack(board?: object | string, options: Partial<ServerOptions> = {}) {
  const logs: string[] = [];
  const server = await startServer({
    board,
    simulate: true,
    listen: "127.0.0.1:0",
    log: (line) => logs.push(line),
    ...options,
  });
  onTestFinished(() => server.close());
  for (const simulator of server.board.simulation?.controllers.values() ?? []) simulator.traffic = [];

  const simulator = (name = "i2c1") => {
    const found = server.board.simulation?.controllers.get(name);
    if (!found) throw new Error(`${name} is not simulated`);
    return found;
  };
  return {
    server,
    address: server.address,
    logs,
    simulator,
    /** The model at a path, whose faults a test may change. */
    chip(path: string) {
      const found = simulator(path.split("/")[0]).chip(path);
      if (!found) throw new Error(`no chip is at ${path}`);
      return found;
    },
    /** The traffic since the last call. */
    wire: (name = "i2c1") => (simulator(name).traffic?.splice(0) ?? []).map(describeTraffic),
    async connect(connectOptions: ConnectOptions = {}) {
      const client = await connect(server.address, connectOptions);
      onTestFinished(() => client.close());
      return client;
    },
  };
}

export type Rack = Awaited<ReturnType<typeof startRack>>;
