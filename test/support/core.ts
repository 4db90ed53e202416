/** A board on the simulator with no network in front of it, and random boards to put there. */
import fc from "fast-check";
import { documentOf } from "../../src/common/document.js";
import type { Board } from "../../src/server/board/board.js";
import { loadBoard } from "../../src/server/board/load.js";
import { type Caller, serverCaller } from "../../src/server/i2c/lock/caller.js";
import { smbus } from "../../src/server/i2c/protocol/smbus.js";
import { submit } from "../../src/server/i2c/transaction/transaction.js";
import { asTarget, resolve } from "../../src/server/i2c/tree/resolve.js";
import { admit } from "../../src/server/i2c/wire/admit.js";
import type { Outcome } from "../../src/server/i2c/wire/job.js";
import { boardOf, describeTraffic } from "./rack.js";

export const SEED = { seed: 20_261_221 };

export function callerOf(client = "test", rest: Partial<Caller> & { tenant?: string } = {}): Caller {
  const identity = { tenant: rest.tenant ?? "", client, peer: "" };
  return { ...serverCaller(""), identity, ...rest };
}

export async function coreOf(devices: object, controllers?: object, rest?: object) {
  const board = await loadBoard(documentOf("board", boardOf(devices, controllers, rest)), {
    simulate: true,
    warn() {},
  });
  const simulator = board.simulation?.controllers.get("i2c1");
  if (!simulator) throw new Error("the board has no i2c1");
  const traffic: NonNullable<typeof simulator.traffic> = [];
  simulator.traffic = traffic;
  return { board, simulator, traffic, wire: () => traffic.splice(0).map(describeTraffic) };
}

/** Reads register 0. Resolves to the byte, or to the error. */
export async function readByte(board: Board, path: string, caller = callerOf()) {
  const { port, address } = asTarget(resolve(board.policy, path), path);
  const access = { port, transfer: smbus(address, "read-byte"), intent: "raw" } as const;
  const { replies, error } = await new Promise<Outcome>((ended, refused) =>
    submit(caller, port.controller, { cycles: 39, lists: () => [[admit(caller, access)]], ended, refused }),
  );
  return error ?? replies[0]?.[0];
}

export const portOf = (path: string) => path.slice(0, path.lastIndexOf("/"));

/** The ports from the controller's own down to this one. */
export function routeOf(port: string): string[] {
  const parts = port.split("/");
  return parts.flatMap((_, index) => (index % 2 === 1 ? parts.slice(0, index + 1).join("/") : []));
}

export const canMeet = (a: string, b: string) => routeOf(a).includes(b) || routeOf(b).includes(a);

const MUX_PORTS = { pca9543: ["0", "1"], pca9544: ["0", "1", "2"], ltc4305: ["1", "2"] };

/**
 * A legal tree on i2c1 in which few addresses are used often, by muxes and devices alike. Each mux
 * starts in a random state, and each device answers with a number of its own.
 */
export const randomTree = fc
  .array(
    fc.record({
      port: fc.nat(),
      address: fc.integer({ min: 0x70, max: 0x76 }),
      part: fc.constantFrom("thing", "thing", "thing", "pca9543", "pca9544", "ltc4305"),
      control: fc.nat(255),
    }),
    { minLength: 12, maxLength: 50 },
  )
  .map((choices) => {
    const ports = ["i2c1/0"];
    const devices: Record<string, object> = {};
    const things = new Map<string, number>();
    const muxes: string[] = [];
    for (const [index, choice] of choices.entries()) {
      const port = ports[choice.port % ports.length] ?? "";
      const name = `0x${choice.address.toString(16)}`;
      const path = `${port}/${name}`;
      if (Object.keys(devices).some((other) => other.endsWith(name) && canMeet(portOf(other), port))) continue;
      const part = index < 2 ? "pca9543" : choice.part;
      if (part === "thing") {
        things.set(path, index);
        devices[path] = { part, sim: { registers: { 0: index } } };
      } else {
        muxes.push(path);
        devices[path] = { part, sim: { control: choice.control } };
        ports.push(...MUX_PORTS[part].map((child) => `${path}/${child}`));
      }
    }
    return { devices, things, muxes, ports };
  })
  .filter(({ things }) => things.size > 1);

export function pick<T>(items: Iterable<T>, index: number): T {
  const all = [...items];
  return all[index % all.length] as T;
}
