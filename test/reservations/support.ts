/** A shelf with slots behind a mux, and clients that compete for them. */
import type { Client, ReserveOptions } from "busway";
import { expect } from "vitest";
import type { ServerOptions } from "../../src/server/server.js";
import { boardOf, startRack } from "../support/rack.js";

export const MUX = "i2c1/0/0x72";
export const [SLOT0, SLOT1, SLOT2] = [0, 1, 2].map((port) => `${MUX}/${port}`);

export const SHELF = boardOf(
  {
    "i2c1/0/0x4a": { part: "lm75", label: "trunk" },
    "i2c1/0/0x21": { part: "pca9555", label: "panel" },
    [MUX]: { part: "pca9548", label: "rack" },
    [`${SLOT0}/0x48`]: { part: "lm75", label: "temp0", sim: { celsius: 30 } },
    [`${SLOT0}/0x30`]: { part: "widget", label: "cpld0" },
    [`${SLOT0}/0x50`]: { part: "at24c02", label: "rom0" },
    [`${SLOT0}/0x20`]: { part: "pca9555", label: "pins0" },
    [`${SLOT0}/0x74`]: { part: "pca9546", label: "inner" },
    [`${SLOT0}/0x74/1/0x49`]: { part: "lm75", label: "deep" },
    [`${SLOT1}/0x48`]: { part: "lm75", label: "temp1", sim: { celsius: 31 } },
    [`${SLOT1}/0x30`]: { part: "widget", label: "cpld1" },
    [`${SLOT2}/0x50`]: { part: "ee1004", label: "dimm0" },
    [`${SLOT2}/0x51`]: { part: "ee1004", label: "dimm1" },
    "i2c2/0/0x44": { part: "ltc4306", label: "psu-mux" },
    "i2c2/0/0x44/1/0x30": { part: "widget", label: "psu" },
  },
  { i2c1: { simulated: {} }, i2c2: { simulated: {} } },
  {
    gpio: { soc: { simulated: { pins: 4 } } },
    dpios: {
      power: { pin: "soc/0", read: true, write: true, safe: "low" },
      enable0: { pin: "pins0/0", read: true, write: true, safe: "low" },
      led: { pin: "panel/0", read: true, write: true, safe: "low" },
      button: { pin: "panel/1", read: true, write: true },
    },
  },
);

export async function startShelf(options: Partial<ServerOptions> = {}, board: object = SHELF) {
  const rack = await startRack(board, options);
  const [owner, other] = options.access ? [] : [await rack.connect({ name: "owner" }), await rack.connect()];
  return { ...rack, owner, other };
}

/** Resolves once the server has said that the request must wait. */
export async function queue(client: Client, paths: string | string[], options: ReserveOptions = {}) {
  const positions: number[] = [];
  const state = { isGranted: false };
  const granted = client.reserve(paths, { ...options, onQueued: ({ position }) => void positions.push(position) });
  granted.then(
    () => (state.isGranted = true),
    () => {},
  );
  await expect.poll(() => positions.length, { interval: 2, timeout: 10_000 }).toBeGreaterThan(0);
  return Object.assign(state, { granted, positions });
}

export const reasonOf = (work: Promise<unknown>) =>
  work.then(
    () => "ok",
    ({ reason }) => reason,
  );

export const lossOf = (signal: AbortSignal) =>
  new Promise((resolve) =>
    signal.aborted ? resolve(signal.reason) : signal.addEventListener("abort", () => resolve(signal.reason)),
  );

export const listed = async (client: Client) => (await client.locks()).flatMap(({ reservations = [] }) => reservations);
