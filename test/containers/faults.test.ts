import { expect, test } from "vitest";
import { CLEANUP, now, violations } from "../rigs/containers/marks.js";
import { startRack } from "../rigs/containers/rack.js";

/** The times of docs/locking.md. "At once" is well short of what the holder's queued writes would take. */
const AT_ONCE_MS = 500;
const KEEPALIVE_MS = 8000;
/** A client that is told, and does not wait for its own keepalive. Its container may be slow to be scheduled. */
const TOLD_MS = 4000;
const EXIT_MS = 5000;
/** The SDK pings every 2 s, and waits 8 s for the answer. */
const CLIENT_NOTICES_MS = 10_000 + AT_ONCE_MS;
/** The SDK tries again every second, give or take a fifth. */
const RECONNECT_MS = 1200 + AT_ONCE_MS;

/** One client in the middle of a hold, and two that wait for it. */
async function contendedRack() {
  const rack = await startRack();
  const server = await rack.startServer();
  const holder = await rack.startClient("hog");
  const { hold } = await rack.event({ kind: "granted" });
  const waiters = [await rack.startClient("worker"), await rack.startClient("worker")];
  for (const { id } of waiters) await rack.event({ kind: "queued", client: id });
  await rack.until("the holder's writes", () => rack.marks().length > 10);
  const grants = () => rack.events().filter(({ kind }) => kind === "granted");
  expect(grants()).toHaveLength(1);

  return {
    ...{ rack, server, holder, hold, waiters },
    nextGrant: () => rack.until("the next grant", () => grants()[1]),

    /** Once each of these clients has been through a whole new hold, the wire must show nothing amiss. */
    async expectRecovery(clients: { id: number }[], { cleanedUp = true } = {}) {
      const since = now();
      for (const { id } of clients) {
        const { hold: fresh } = await rack.event({ kind: "granted", client: id }, since);
        await rack.event({ kind: "released", hold: fresh });
        expect(rack.marks().filter((mark) => mark.hold === fresh)).toHaveLength(5);
      }
      // The wire is read first, so that the journals already have the grant of every mark.
      const marks = rack.marks();
      expect(violations(marks, rack.events())).toEqual([]);
      expect(marks.findLast((mark) => mark.hold === hold)?.step === CLEANUP).toBe(cleanedUp);
      expect(rack.transfers().filter(({ outcome }) => outcome !== "ok")).toEqual([]);
    },
  };
}

/** A fault lands some time during the engine's call, so a bound counts from its end. The log has both ends. */
async function timed(fault: () => Promise<unknown>) {
  const asked = now();
  await fault();
  const done = now();
  return (what: string, at: number, boundMs: number) => {
    console.log(`${what}: ${Math.round(Math.max(0, at - done))} to ${Math.round(at - asked)} ms`);
    expect(at, what).toBeGreaterThan(asked);
    expect(at - done, what).toBeLessThanOrEqual(boundMs);
  };
}

test("a killed holder loses the bus at once, with its queued writes", async () => {
  const { holder, waiters, nextGrant, expectRecovery } = await contendedRack();
  const within = await timed(() => holder.engine.kill({ signal: "SIGKILL" }));
  const next = await nextGrant();
  within("from the kill to the next grant", next.at, AT_ONCE_MS);
  expect(next.ending).toBe("disconnected");
  await expectRecovery(waiters);
});

test("a paused holder loses the bus within the keepalive, and writes nothing more when it wakes", async () => {
  const { rack, holder, hold, waiters, nextGrant, expectRecovery } = await contendedRack();
  const within = await timed(() => holder.engine.pause());
  const next = await nextGrant();
  within("from the pause to the next grant", next.at, KEEPALIVE_MS);
  expect(next.ending).toBe("disconnected");

  const afterWaking = await timed(() => holder.engine.unpause());
  const lost = await rack.event({ kind: "lost", hold });
  afterWaking("from waking to knowing", lost.at, TOLD_MS);
  expect(lost).toMatchObject({ reason: "HOLD_LOST", ending: "disconnected" });
  await expectRecovery([holder, ...waiters]);
});

test("a cut-off holder loses the bus within the keepalive, and learns so while it is still cut off", async () => {
  const { rack, holder, hold, waiters, nextGrant, expectRecovery } = await contendedRack();
  const within = await timed(holder.cutOff);
  const next = await nextGrant();
  within("from the cut to the next grant", next.at, KEEPALIVE_MS);
  expect(next.ending).toBe("disconnected");

  const lost = await rack.event({ kind: "lost", hold });
  within("from the cut to knowing", lost.at, CLIENT_NOTICES_MS);
  expect(lost).toMatchObject({ reason: "HOLD_LOST", ending: "disconnected" });
  await holder.reconnect();
  await expectRecovery([holder, ...waiters]);
});

test("writes that were held up in the network do not reach the wire when it comes back", async () => {
  const { rack, holder, hold, waiters, nextGrant, expectRecovery } = await contendedRack();
  const within = await timed(holder.cutOff);
  const next = await nextGrant();
  await holder.reconnect();
  within("from the cut to the next grant", next.at, KEEPALIVE_MS);
  expect(await rack.event({ kind: "lost", hold })).toMatchObject({ reason: "HOLD_LOST", ending: "disconnected" });
  await expectRecovery([holder, ...waiters]);
});

test.for([
  { signal: "SIGTERM", status: 0, ending: "shutdown", cleanedUp: true },
  { signal: "SIGKILL", status: 137, ending: "disconnected", cleanedUp: false },
])("a server restarted under load by $signal serves its clients again", async ({ signal, status, ...expected }) => {
  const { rack, server, holder, hold, waiters, nextGrant, expectRecovery } = await contendedRack();
  const within = await timed(() => server.kill({ signal }));
  expect((await server.wait()).StatusCode).toBe(status);
  within(`from ${signal} to the exit`, now(), EXIT_MS);
  const lost = await rack.event({ kind: "lost", hold });
  within(`from ${signal} to knowing`, lost.at, TOLD_MS);
  expect(lost).toMatchObject({ reason: "HOLD_LOST", ending: expected.ending });

  const afterStart = await timed(rack.startServer);
  afterStart("from the start to the next grant", (await nextGrant()).at, RECONNECT_MS);
  await expectRecovery([holder, ...waiters], expected);
});

test("the check fails on clients that write without a hold", async () => {
  const rack = await startRack();
  await rack.startServer();
  await rack.startClient("intruder");
  await rack.startClient("intruder");
  await rack.until("both on the wire", () => rack.marks().some(({ hold }) => hold === "1.5"));
  expect(violations(rack.marks(), rack.events())).toContainEqual(expect.stringMatching(/^0\.\d+ overlaps 1\.\d+$/));
});
