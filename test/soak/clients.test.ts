/** `npm run soak` sets SOAK_OPERATIONS to a million. */
import { readFileSync } from "node:fs";
import { BuswayError, type Client, connect, type Hold } from "busway";
import { expect, onTestFinished, test, vi } from "vitest";
import { scratchFile, serve } from "../support/process.js";
import { boardOf } from "../support/rack.js";
import { seeded } from "../support/random.js";
import { accessOf, ROOT_GRANTS } from "../support/tenants.js";

const OPERATIONS = Number(process.env["SOAK_OPERATIONS"] ?? 40_000);
const CLIENTS = 200;
const BUSES = ["i2c1", "i2c2", "i2c3", "i2c4"];
const TENANTS = ["a", "b", "c", "d", "e"];

/** Prints the server's heap after a full collection, on SIGUSR2. */
const HEAP_PROBE = `process.on("SIGUSR2", () => { gc(); gc(); console.log("heap", ++globalThis.probes, process.memoryUsage().heapUsed); }); globalThis.probes = 0;`;

/** Ends a hold in one of the ways that there are. Most of the numbers below 15 mean a plain release. */
function leave(hold: Hold, path: string, how: number) {
  if (how >= 5) return hold.release();
  if (how >= 3) return hold.abandon();
  hold
    .device(path)
    .writeWord(2, 0)
    .catch(() => {});
  return hold.release({ signal: AbortSignal.abort() });
}

test(`${CLIENTS} clients and ${OPERATIONS} operations, with random cancels, leave no wrong value, no hold and no growth`, {
  timeout: 60_000 + 3 * OPERATIONS,
}, async () => {
  const things = BUSES.flatMap((bus) =>
    [0x70, 0x71].flatMap((mux) => [0, 1, 2, 3].map((port) => `${bus}/0/${mux}/${port}/0x48`)),
  );
  const devices = {
    ...Object.fromEntries(
      BUSES.flatMap((bus) => [0x70, 0x71].map((mux) => [`${bus}/0/${mux}`, { part: "pca9546", sim: { control: 15 } }])),
    ),
    ...Object.fromEntries(things.map((path, index) => [path, { part: "thing", sim: { registers: { 0: index } } }])),
  };
  const board = scratchFile(
    "board.json",
    boardOf(devices, Object.fromEntries(BUSES.map((bus) => [bus, { simulated: {} }]))),
  );
  const access = scratchFile("access.json", accessOf(Object.fromEntries(TENANTS.map((name) => [name, ROOT_GRANTS]))));
  const server = await serve(["--simulate", "--board", board, "--access", access], {
    NODE_OPTIONS: `--expose-gc --require ${scratchFile("probe.cjs", HEAP_PROBE)}`,
  });
  const open = (id: number) => connect(server.address, { token: TENANTS[id % TENANTS.length] });
  const clients = await Promise.all(Array.from({ length: CLIENTS }, (_, id) => open(id)));
  onTestFinished(async () => void (await Promise.all(clients.map((client) => client.close()))));

  const tally = { done: 0, cancelled: 0, wrong: [] as string[] };
  async function once(client: Client, id: number, random: (below: number) => number) {
    const index = random(things.length);
    const path = things[index] ?? "";
    const mark = id * 256 + random(256);
    const signal = random(10) === 0 ? AbortSignal.timeout(random(40)) : undefined;
    const check = (value: number | undefined, wanted: number, operations = 1) => {
      if (value !== wanted) tally.wrong.push(`${path}: ${value}, not ${wanted}`);
      tally.done += operations;
    };
    const kind = random(100);
    const device = client.device(path);
    if (kind < 60)
      for (const value of await Promise.all([1, 2, 3, 4].map(() => device.readByte(0, { signal }))))
        check(value, index);
    else if (kind < 85)
      check((await client.batch([device.steps.writeWord(2, mark), device.steps.readWord(2)], { signal }))[1], mark);
    else {
      const hold = await client.lock(path, { signal });
      await hold.device(path).writeWord(2, mark);
      check(await hold.device(path).readWord(2), mark, 2);
      await leave(hold, path, kind - 85);
    }
  }

  const randoms = clients.map((_, id) => seeded(id));
  const memory: { heapKiB: number; residentKiB: number }[] = [];
  for (let quarter = 1; quarter <= 4; quarter++) {
    await Promise.all(
      randoms.map(async (random, id) => {
        while (tally.done < (OPERATIONS * quarter) / 4) {
          await once(clients[id] as Client, id, random).catch((error) => {
            if (!(error instanceof BuswayError) || error.reason !== "CANCELLED") throw error;
            tally.cancelled++;
          });
          if (random(300) > 0) continue;
          await clients[id]?.close();
          clients[id] = await open(id);
        }
      }),
    );
    await vi.waitFor(
      async () => expect(await clients[0]?.locks()).toEqual(BUSES.map((controller) => ({ controller, waiters: [] }))),
      { timeout: 5000 },
    );
    server.child.kill("SIGUSR2");
    const [, heap] = await server.printed(new RegExp(`heap ${quarter} (\\d+)\n`));
    const [, resident] = /VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${server.child.pid}/status`, "utf8")) ?? [];
    memory.push({ heapKiB: Math.round(Number(heap) / 1024), residentKiB: Number(resident) });
  }

  console.log(JSON.stringify({ ...tally, memory }));
  expect([tally.wrong, server.output.stderr]).toEqual([[], ""]);
  expect(tally.cancelled).toBeGreaterThan(OPERATIONS / 1000);
  // Streams that are still lingering account for up to a few megabytes either way.
  expect((memory[3]?.heapKiB ?? 0) - (memory[1]?.heapKiB ?? 0)).toBeLessThan(4096);
});
