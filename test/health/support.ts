import { onTestFinished } from "vitest";
import { until } from "../support/clock.js";
import { boardOf, startRack } from "../support/rack.js";

export const LIMITS = { "low-critical": 0, "low-warning": 10, "high-warning": 50, "high-critical": 70 };

/** A rack with a client. `heat` makes an LM75 read as that many degrees from then on. */
export async function startBoard(devices, { controllers = undefined, rest = {}, ...options } = {}) {
  const rack = await startRack(boardOf(devices, controllers, rest), options);
  const client = await rack.connect(options.access ? { token: "root" } : {});
  const heat = async (path: string, celsius: number) => {
    const { makeChip } = await import("../../src/server/backends/sim/chip.js");
    const device = rack.server.board.baseline.devices.get(path);
    const { match, settings } = rack.server.board.installed(device).declaration;
    const placement = { address: device.address, pec: false, settings };
    rack.chip(path).model = makeChip([match], placement, { celsius }, [], []).model;
  };
  const problems = async (path?: string) =>
    (await client.health(path)).problems.map(
      ({ state, kind, path, message }) => `${state} ${kind} ${path}: ${message}`,
    );
  const states = async (path?: string) => (await client.health(path)).devices.map(({ state }) => state);
  return { ...rack, client, heat, problems, states };
}

/** Follows events until the test ends, and resolves once the stream has started. */
export async function follow(client, path = "", options = {}) {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const all = [];
  let failure: unknown;
  (async () => {
    for await (const event of client.watchEvents(path, { intervalMs: 10, signal: stop.signal, ...options }))
      all.push(event);
  })().catch((error) => (failure = error));
  const seen = async (wanted) => {
    await until(() => failure ?? all.some(wanted));
    if (failure) throw failure;
    return all.find(wanted);
  };
  await seen(({ kind }) => kind === "started");
  const lines = () =>
    all
      .filter(({ kind }) => kind !== "started")
      .map((one) => [one.kind, one.path, one.state, one.count].filter(Boolean).join(" "));
  return { all, lines, seen, reaches: (state: string) => seen((one) => one.state === state), stop: () => stop.abort() };
}
