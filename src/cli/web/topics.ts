/** All that the page can watch. A server is asked for nothing that no open page shows. */
import { setTimeout as sleep } from "node:timers/promises";
import * as v from "valibot";
import type { Client, TransferRecord } from "../../client/index.js";
import { CLIENT_NAME } from "./fleet.js";
import { handler } from "./handler.js";
import { HEALTH_INTERVAL_MS, LOCKS_INTERVAL_MS, SENSOR_INTERVAL_MS } from "./protocol.js";

interface Options {
  readonly signal: AbortSignal;
}

/** For what seldom changes: grants, and the setting of the clock. */
const SLOW_INTERVAL_MS = 10_000;

/** A busy wire has thousands of transfers a second, and nobody can read that many. */
const TRACE_BATCH = { ms: 250, transfers: 500 };

async function* every<T>(intervalMs: number, options: Options, ask: () => Promise<T>): AsyncGenerator<T> {
  for (;;) {
    yield await ask();
    await sleep(intervalMs, undefined, options);
  }
}

async function* traceBatches(client: Client, path: string, options: Options) {
  const trace = client.trace(path, options);
  await trace.next();
  const empty = () => ({ transfers: [] as TransferRecord[], lost: 0 });
  let batch = empty();
  const collect = async (): Promise<void> => {
    for await (const event of trace) {
      if (event.kind === "lost") batch.lost += event.count;
      if (event.kind !== "transfer") continue;
      if (batch.transfers.length < TRACE_BATCH.transfers) batch.transfers.push(event);
      else batch.lost++;
    }
  };
  let isOver = false;
  const collected = collect().finally(() => (isOver = true));
  collected.catch(() => {});
  yield empty();
  while (!isOver) {
    await sleep(TRACE_BATCH.ms, undefined, options);
    const full = batch;
    batch = empty();
    if (full.transfers.length + full.lost > 0) yield full;
  }
  await collected;
}

/** The page's own reads join the line behind a hold in every round, and would make the board jump. */
async function othersLocks(client: Client, options: Options) {
  const locks = await client.locks("", options);
  return locks.map((lock) => ({ ...lock, waiters: lock.waiters.filter((waiter) => waiter.client !== CLIENT_NAME) }));
}

const path = v.string();

export const TOPICS = {
  events: handler({ since: v.optional(v.string()) }, (client, { since }, options) =>
    client.watchEvents("", { since, ...options }),
  ),
  health: handler({}, (client, _, options) => every(HEALTH_INTERVAL_MS, options, () => client.health("", options))),
  info: handler({}, (client, _, options) => every(SLOW_INTERVAL_MS, options, () => client.serverInfo(options))),
  locks: handler({}, (client, _, options) => every(LOCKS_INTERVAL_MS, options, () => othersLocks(client, options))),
  rights: handler({ path }, (client, input, options) =>
    every(SLOW_INTERVAL_MS, options, () => client.rights(input.path, options)),
  ),
  sensors: handler({ path }, (client, input, options) =>
    client.watchSensors(input.path, { intervalMs: SENSOR_INTERVAL_MS, ...options }),
  ),
  trace: handler({ path }, (client, input, options) => traceBatches(client, input.path, options)),
  tree: handler({}, (client, _, options) => client.watchTree("", options)),
};
