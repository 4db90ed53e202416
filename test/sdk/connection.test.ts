/** The connection under a client: addresses, keepalive, cancelled calls, and the LockBus call that is kept ready. */
import { once } from "node:events";
import * as http2 from "node:http2";
import * as net from "node:net";
import { networkInterfaces } from "node:os";
import { connect } from "busway";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Channel } from "../../src/client/transport/channel.js";
import { Connection } from "../../src/client/transport/connection.js";
import { formatEndpoint, isLocal, parseEndpoint } from "../../src/common/endpoint.js";
import { startScript } from "../rpc/support.js";
import { busway, scratch, start } from "../support/process.js";
import { startRack } from "../support/rack.js";
import { hangUp } from "../support/rude.js";
import { accessOf, ROOT_GRANTS } from "../support/tenants.js";

describe("an IPv6 zone", () => {
  const [loopback] = Object.entries(networkInterfaces()).find(([, list]) => list.some(({ internal }) => internal));

  test.each([
    ["[fe80::1%eth0]:7", "[fe80::1%eth0]:7"],
    ["fe80::1%br_mgmt.10", "[fe80::1%br_mgmt.10]:50151"],
    ["[fe80::1%2]", "[fe80::1%2]:50151"],
  ])("in %s is kept", (text, formatted) => {
    expect(formatEndpoint(parseEndpoint(text))).toBe(formatted);
    expect(isLocal(parseEndpoint(text))).toBe(false);
  });

  test("needs brackets before a port", () => {
    expect(() => parseEndpoint("fe80::1%eth0:7")).toThrow("[IPV6]:PORT");
  });

  test("is dialled by the SDK and the CLI, and is no part of the name in a certificate", async () => {
    const [cert, key] = [`${scratch()}/cert`, `${scratch()}/key`];
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bmc".split(" ");
    await start("openssl", [...request, "-addext", "subjectAltName=DNS:bmc", "-out", cert, "-keyout", key]).exited;
    const zoned = async (tls?) =>
      (await startRack(undefined, { listen: "[::1]:0", tls })).address.replace("]", `%${loopback}]`);
    const secure = await zoned({ cert, key });
    await using client = await connect(secure, { tls: { ca: cert, serverName: "bmc" } });
    expect(await client.device("cpld").readByte(0)).toBe(0xc1);
    await expect(connect(secure, { tls: { ca: cert } })).rejects.toThrow(/(IP|Host): ::1\.? is not/);
    expect(await busway(await zoned(), "get cpld 0")).toMatchObject({ status: 0, stdout: "0xc1\n" });
  });
});

/** Passes calls on to a server. As gRPC's own servers do, it drops a connection whose pings it will not take. */
async function startProxy(address: string) {
  const upstream = http2.connect(`http://${address}`).on("error", () => {});
  const proxy = { address: "", isStrict: false, pings: 0, paths: [], sessions: [] };
  const server = http2.createServer().on("session", (session) => {
    proxy.sessions.push(session.on("error", () => {}));
    session.on("ping", () => {
      proxy.pings++;
      if (proxy.isStrict) session.goaway(http2.constants.NGHTTP2_ENHANCE_YOUR_CALM, 0, Buffer.from("too_many_pings"));
    });
  });
  server.on("stream", (front, headers) => {
    proxy.paths.push(headers[":path"].split("/").at(-1));
    const back = upstream.request(headers).on("error", () => {});
    let trailers = {};
    back.on("trailers", (received) => (trailers = received));
    back.on("response", (response) => {
      if (front.destroyed) return;
      front.respond(response, { waitForTrailers: true });
      back.pipe(front.on("wantTrailers", () => front.sendTrailers(trailers)));
    });
    front.on("error", () => {}).on("close", () => back.close(http2.constants.NGHTTP2_CANCEL));
    front.pipe(back);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(async () => {
    await Promise.all([upstream, ...proxy.sessions].map(hangUp));
    server.close();
  });
  proxy.address = `127.0.0.1:${server.address().port}`;
  return proxy;
}

describe("keepalive", () => {
  test("backs off each time that a proxy says too_many_pings, and the loss names that cause", async () => {
    const proxy = await startProxy((await startRack()).address);
    await using client = await connect(proxy.address, { pingIntervalMs: 20 });
    for (const interval of [20, 40, 80]) {
      proxy.isStrict = false;
      const holds = [await client.lock("i2c1"), await client.lock("i2c2")];
      proxy.isStrict = true;
      await Promise.all(holds.map(({ signal }) => once(signal, "abort")));
      for (const { signal } of holds) {
        expect(signal.reason).toMatchObject({
          reason: "HOLD_LOST",
          holdEnding: "disconnected",
          message: expect.stringMatching(`too_many_pings.* ${interval} ms.* ${2 * interval} ms.*pingIntervalMs`),
        });
      }
    }
  });

  test("is set by the CLI's flag, for the commands under a lock too", async () => {
    const proxy = await startProxy((await startRack()).address);
    const printed = await busway(proxy.address, "--ping-interval 1m lock i2c1 -- printenv BUSWAY_PING_INTERVAL_MS");
    expect(printed.stdout).toBe("60000\n");
    proxy.isStrict = true;
    expect(await busway(proxy.address, "--ping-interval 30ms watch")).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/too_many_pings.*every 30 ms/),
    });
  });
});

describe("cancelled calls cost a client neither its hold nor its DPIO", () => {
  test.each([
    ["1024 at once", 1, 1024],
    ["2500, fifty at a time", 50, 50],
  ])("with %s", async (_, rounds, size) => {
    const rack = await startRack(undefined, { access: accessOf({ a: ROOT_GRANTS, b: ROOT_GRANTS }) });
    const [other, client] = [await rack.connect({ token: "a" }), await rack.connect({ token: "b" })];
    await other.lock("i2c1", { idleMs: 60_000 });
    const hold = await client.lock("i2c2", { idleMs: 60_000 });
    const reset = await client.dpio("host-reset").open({ exclusive: true });
    await reset.write("low");
    // Not asked over the network: another tenant at work would have the server slow this one's calls.
    const waiting = () => rack.server.board.tree.controllers.get("i2c1").lock.waiters.length;
    for (let round = 0; round < rounds; round++) {
      const aborts = Array.from({ length: size }, () => new AbortController());
      const calls = Promise.allSettled(aborts.map(({ signal }) => client.scan("i2c1", { signal })));
      await expect.poll(waiting, { interval: 5, timeout: 50_000 }).toBeGreaterThanOrEqual(Math.min(size, 1000));
      for (const abort of aborts) abort.abort();
      await calls;
      await expect.poll(waiting, { interval: 5, timeout: 50_000 }).toBe(0);
    }
    expect(await hold.device("cpld").readByte(0)).toBe(0xc1);
    expect([reset.signal.aborted, await client.dpio("host-reset").read()]).toEqual([false, "low"]);
  });
});

test("calls wait for a busy server to take the connection that relieves a crowded one", async () => {
  const port = Number((await startRack()).address.split(":")[1]);
  const pass = (front: net.Socket) => {
    const back = net.connect(port, "127.0.0.1").on("error", () => {});
    front
      .on("error", () => {})
      .pipe(back)
      .pipe(front);
  };
  const relay = net.createServer().once("connection", pass);
  await once(relay.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void relay.close());
  await using client = await connect(`127.0.0.1:${relay.address().port}`);

  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const crowded = vi.spyOn(Channel.prototype, "isCrowded", "get").mockReturnValueOnce(true);
  onTestFinished(() => crowded.mockRestore());
  onTestFinished(() => void vi.useRealTimers());
  const calls = Promise.all([client.serverInfo(), client.serverInfo(), client.serverInfo()]);
  const [second] = await once(relay, "connection");
  vi.advanceTimersByTime(10_000);
  pass(second);
  expect(await calls).toHaveLength(3);
});

describe("the LockBus call that is kept ready", () => {
  test("is opened only after a first lock, one at a time, and is the one that the next lock uses", async () => {
    const proxy = await startProxy((await startRack()).address);
    await using client = await connect(proxy.address);
    const opened = vi.spyOn(Connection.prototype, "duplex");
    onTestFinished(() => opened.mockRestore());
    await client.tree();
    expect(proxy.paths).toEqual(["GetServerInfo", "GetTree"]);
    for (let locks = 1; locks <= 3; locks++) {
      expect(await client.withLock("cpld", (hold) => hold.device("cpld").readByte(0))).toBe(0xc1);
      await client.tree();
      expect(opened).toHaveBeenCalledTimes(locks + 1);
      expect(proxy.paths.filter((name) => name === "LockBus")).toHaveLength(locks + 1);
    }
  });

  test("is not opened by a client with many calls open, whose tenant may need the stream", async () => {
    const rack = await startRack(undefined, { settings: { tenantStreams: 21 } });
    const client = await rack.connect();
    await Promise.all(Array.from({ length: 19 }, () => client.watchTree("cpld").next()));
    await client.lock("i2c1");
    expect(await client.locks("i2c1")).toMatchObject([{ holder: {} }]);
  });

  test("is no waiter, and is given up before the server's limit on a first request", async () => {
    const rack = await startRack(undefined, {
      access: accessOf({ a: ROOT_GRANTS }),
      settings: { keepaliveMs: 600_000 },
    });
    const { used } = rack.server.tenants.authenticate({ token: "a", names: [] }).tenant.quota;
    const client = await rack.connect({ token: "a", pingIntervalMs: Number.POSITIVE_INFINITY });
    const until = async (condition) => {
      while (!condition()) await new Promise(setImmediate);
    };
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
    await client.withLock("cpld", () => client.tree());
    expect(await client.locks("i2c2")).toEqual([{ controller: "i2c2", waiters: [] }]);
    await until(() => used.streams === 1 && used.holds === 0);
    vi.advanceTimersByTime(29_000);
    await until(() => used.streams === 0);
    expect(await client.withLock("cpld", (hold) => hold.device("cpld").readByte(0))).toBe(0xc1);
  });

  test("is not missed when it dies with its server", async () => {
    const first = await startRack();
    const client = await first.connect();
    await client.withLock("cpld", () => client.tree());
    await first.server.close();
    await startRack(undefined, { listen: first.address });
    expect(await client.withLock("cpld", (hold) => hold.device("cpld").readByte(0))).toBe(0xc1);
  });

  test("does not keep the process alive, until it becomes a hold", async () => {
    const rack = await startRack();
    const body = `
      const client = await connect();
      const isAlive = () => process.getActiveResourcesInfo().includes("TCPSocketWrap");
      const settle = async () => { await client.tree(); await new Promise(setImmediate); };
      await client.withLock("cpld", settle);
      await settle();
      const withSpare = isAlive();
      const hold = await client.lock("cpld");
      await settle();
      console.log(withSpare, isAlive());
      await hold.release();`;
    expect(await startScript(rack.address, body).exited).toEqual({ status: 0, stdout: "false true\n", stderr: "" });
  });
});
