import { once } from "node:events";
import { connect, createServer } from "node:http2";
import { expect, onTestFinished, test, vi } from "vitest";
import { Pool, Quota } from "../../src/server/access/quota.js";
import { Brakes } from "../../src/server/rpc/transport/brakes.js";
import { Intake } from "../../src/server/rpc/transport/intake.js";
import { DEFAULT_SETTINGS } from "../../src/server/settings.js";
import { stopClock } from "../support/clock.js";
import { hangUp } from "../support/rude.js";

/** A bare HTTP/2 server whose calls each cost the time, and count against the tenant, that their headers name. */
async function setUp() {
  const pool = new Pool(DEFAULT_SETTINGS);
  const quotas = { anyone: new Quota(pool, true), a: new Quota(pool), b: new Quota(pool) };
  const intake = new Intake();
  const brakes = new Brakes(intake, quotas.anyone, 1000);
  const seen: string[] = [];
  const server = createServer().on("stream", (stream, { tenant, ms }) => {
    seen.push(tenant);
    brakes.identify(stream.session, quotas[tenant]);
    brakes.charge(stream.session, Number(ms));
    stream.on("error", () => {}).respond({}, { endStream: true });
  });
  server.on("connection", (socket) => intake.add(socket));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  stopClock();
  const open = () => {
    const session = connect(`http://127.0.0.1:${server.address().port}`).on("error", () => {});
    onTestFinished(() => hangUp(session));
    return (tenant: string, ms = 0, padding = "") => once(session.request({ tenant, ms, padding }), "response");
  };
  return { seen, open };
}

test.each(["a", "anyone"])(
  "a connection of %s that takes too much is not read until its time is paid for",
  async (who) => {
    const { seen, open } = await setUp();
    const [flood, neighbour] = [open(), open()];
    await neighbour("b");
    await flood(who, 30);
    const next = flood(who);
    for (let count = 0; count < 20; count++) await neighbour("b");
    expect(seen.filter((tenant) => tenant === who)).toHaveLength(1);
    await vi.advanceTimersByTimeAsync(601);
    await next;
  },
);

test("however much it owes, a connection is read again before it would miss a keepalive", async () => {
  const { seen, open } = await setUp();
  const [flood, neighbour] = [open(), open()];
  await neighbour("b");
  await flood("a", 10_000);
  // More than one read's worth, so that a second stop would leave some of it waiting.
  const backlog = Array.from({ length: 40 }, (_, index) => flood("a", 10_000, `${index}`.padEnd(8000, "~")));
  await vi.advanceTimersByTimeAsync(500);
  for (let count = 0; count < 20; count++) await neighbour("b");
  expect(seen.filter((tenant) => tenant === "a")).toHaveLength(1);
  await vi.advanceTimersByTimeAsync(500);
  await Promise.all(backlog);
});

test("a tenant that is alone but for health checks is never stopped", async () => {
  const { seen, open } = await setUp();
  const [flood, balancer] = [open(), open()];
  await balancer("anyone");
  await flood("a", 1000);
  await flood("a", 1000);
  expect(seen).toEqual(["anyone", "a", "a"]);
});

test("nor is a connection that several tenants share", async () => {
  const { seen, open } = await setUp();
  const proxy = open();
  await proxy("b");
  await proxy("a", 1000);
  await proxy("b");
  expect(seen).toEqual(["b", "a", "b"]);
});
