/** `npm run soak` makes this last two minutes, by SOAK_SECONDS. */
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { type Client, connect } from "busway";
import { expect, onTestFinished, test, vi } from "vitest";
import { LIMITS } from "../../src/common/limits.js";
import { parseWireLog, wireBoard, wireEnv, wireSensors } from "../rigs/wire/wire.js";
import { ROOT, scratch, scratchFile, serve, start } from "../support/process.js";
import { accessOf } from "../support/tenants.js";
import { OWN_MUX } from "./requests.js";

const SECONDS = Number(process.env["SOAK_SECONDS"] ?? 15);
/** The long run has the largest access file that there may be. */
const ACCESS_BYTES = LIMITS.fileBytes * Math.min(1, SECONDS / 120);
const HZ = 400_000;
const REGULATOR_PAGES = 4;

const BOARD = {
  ...wireBoard(),
  gpio: { sim0: { simulated: {} } },
  dpios: { led: { pin: "sim0/0", read: true, write: true } },
};
const NEIGHBOUR = ["i2c1/0/0x72", "regulator"].map((path) => ({ path, allow: ["read", "write", "lock"] }));
const UNRULY = [
  { path: OWN_MUX, allow: ["read", "write", "lock", "configure", "reserve"], undeclared: true },
  { path: "rom", allow: ["read", "write"] },
  { dpio: "led", allow: ["read", "write"] },
];

/** Resolves once these tenants have begun to flood a server that has a 128 MB heap. */
async function startFlood(tenants: string[], wire = {}) {
  const each = (entry: object) => Object.fromEntries(tenants.map((name) => [name, entry]));
  const access = accessOf({ neighbour: NEIGHBOUR, ...each(UNRULY) }, each({ "max-hold-ms": 1000 }));
  const accessFile = scratchFile("access.json", access);
  const server = await serve(["--board", scratchFile("board.json", BOARD), "--access", accessFile], {
    ...wireEnv({ hz: HZ, ...wire }),
    NODE_OPTIONS: "--max-old-space-size=128",
  });
  let reloads = 0;
  /** Adds a tenant whose grants fill the access file. Resolves, once that is in force, to the seconds that it took. */
  const reload = async () => {
    const grant = { path: "i2c1/0/0x72/0/0x48", allow: ["read"] };
    const grants = Array(Math.floor((ACCESS_BYTES - 8192) / (JSON.stringify(grant).length + 1))).fill(grant);
    const { tenants: more } = accessOf({ [`large${++reloads}`]: grants });
    writeFileSync(`${accessFile}.new`, JSON.stringify({ ...access, tenants: { ...access.tenants, ...more } }));
    renameSync(`${accessFile}.new`, accessFile);
    const began = performance.now();
    await server.printed(new RegExp(`^(.*\\n){${reloads}}`), "stderr");
    return (performance.now() - began) / 1000;
  };
  const neighbour = async () => {
    const client = await connect(server.address, { token: "neighbour" });
    onTestFinished(() => client.close());
    return client;
  };
  const client = await neighbour();
  const flooding = [join(ROOT, "test/soak/flood.ts"), server.address, String(1000 * (SECONDS + 100)), ...tenants];
  const flood = start(process.execPath, ["--import", "tsx", ...flooding]);
  await flood.printed(/flooding/);
  const stop = async () => {
    // It gives up by itself in the end, and what had waited for that was not done during a flood.
    expect(flood.child.exitCode).toBeNull();
    flood.child.kill("SIGTERM");
    const tally = JSON.parse((await flood.exited).stdout.split("\n")[1]);
    expect(server.output.stderr).toBe("busway: reloaded access file\n".repeat(reloads));
    // The flood was one: it tried everything, and was served, refused for a limit and cancelled.
    expect(tally.untried).toEqual([]);
    expect(Math.min(tally.statuses[0], tally.statuses[8], tally.cancelled)).toBeGreaterThan(0);
    const [, peakKiB] = /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${server.child.pid}/status`, "utf8")) ?? [];
    return { peakKiB: Number(peakKiB), tally };
  };
  return { client, neighbour, reload, stop };
}

/** Keeps the bus busy, checks every answer, and lets any error through. Resolves to how many answers it had. */
async function workUntil(client: Client, isOver: () => boolean) {
  const sensors = wireSensors().filter(({ path }) => path.includes("/0x72/"));
  let answers = 0;
  const repeat = async (work: (round: number) => Promise<unknown>) => {
    for (let round = 0; !isOver(); round++) await work(round);
  };
  const check = (values: unknown[], truths: unknown[]) => {
    if (values.join() !== truths.join()) expect(values).toEqual(truths);
    answers += values.length;
  };
  const sweep = async () => {
    const readings = await client.readSensors("i2c1/0/0x72");
    check(
      readings.map(({ value, error }) => value ?? error),
      sensors.map(({ celsius }) => celsius),
    );
  };
  const batch = async (round: number) => {
    const { path, celsius } = sensors[round % sensors.length];
    const words = await client.batch(Array(200).fill(client.device(path).steps.readByte(0)));
    check(words, Array(200).fill(Math.floor(celsius)));
  };
  const held = (round: number) =>
    client.withLock("regulator", async (hold) => {
      const [regulator, page] = [hold.device("regulator"), round % REGULATOR_PAGES];
      const [, volts] = await Promise.all([regulator.writeByte(0, page), regulator.readWord(0x8b)]);
      check([volts / 512], [page + 1]);
    });
  await Promise.all([sweep, sweep, batch, batch, batch, (round) => batch(round).then(() => held(round))].map(repeat));
  return answers;
}

/** From the wire's own log: the seconds of it that each tenant's transfers took. A mux write counts for the next transfer's. */
function secondsOnWire(log: string) {
  const seconds = { neighbour: 0, unruly: 0 };
  let [muxCycles, isBehind72] = [0, false];
  for (const { messages } of parseWireLog(log)) {
    const cycles = messages.reduce((sum, message) => sum + 10 + 9 * Number.parseInt(message.slice(1), 10), 1);
    const [first] = messages;
    if (first.startsWith("w1@72:")) isBehind72 = first !== "w1@72:00";
    muxCycles += cycles;
    if (/^w1@7[23]:/.test(first)) continue;
    const isNeighbours = first.includes("@60") || (isBehind72 && /@4[89ab]/.test(first));
    seconds[isNeighbours ? "neighbour" : "unruly"] += muxCycles / HZ;
    muxCycles = 0;
  }
  return seconds;
}

test(`a tenant that floods every RPC for ${SECONDS} s, under a 128 MB heap, costs its neighbour no error and no wrong answer`, {
  timeout: 120_000 + 1000 * SECONDS,
}, async () => {
  const log = join(scratch(), "wire.log");
  const { client, stop } = await startFlood(["unruly"], { log });
  const began = performance.now();
  const answers = await workUntil(client, () => performance.now() - began > 1000 * SECONDS);
  const elapsed = (performance.now() - began) / 1000;
  const seconds = secondsOnWire(readFileSync(log, "utf8"));

  const shareOfTraffic = seconds.neighbour / (seconds.neighbour + seconds.unruly);
  console.log(JSON.stringify({ answers, shareOfTraffic, shareOfTime: seconds.neighbour / elapsed, ...(await stop()) }));
  expect(seconds.unruly).toBeGreaterThan(0);
  // A share depends on timing, so it is judged only in the long run, which has the machine to itself.
  expect(shareOfTraffic).toBeGreaterThan(SECONDS >= 60 ? 0.4 : 0);
  // Nothing of the flood is left to keep the bus.
  await client.withLock("regulator", () => {});
});

test(`six such tenants together, for ${SECONDS} s, stop neither the server nor a reload`, {
  timeout: 120_000 + 1000 * SECONDS,
}, async () => {
  const { neighbour, reload, stop } = await startFlood([..."abcdef"]);
  const flooded = setTimeout(1000 * SECONDS);
  // The second is loaded while the first is still in memory.
  const reloadSeconds = [await reload(), await reload()];
  await flooded;
  console.log(JSON.stringify({ reloadSeconds, ...(await stop()) }));
  const client = await vi.waitFor(neighbour, { timeout: 60_000 });
  expect(await client.device("regulator").readWord(0x88)).toBe(0xf030);
});
