import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { ROOT, scratch, start } from "../support/process.js";
import { startRack } from "../support/rack.js";
import { accessOf, makeAuthority } from "../support/tenants.js";

test("the metrics count what happened, are there while a bus is held, and pass promtool", async () => {
  const rack = await startRack(undefined, { metrics: "127.0.0.1:0" });
  const client = await rack.connect();
  rack.chip("i2c1/0/0x72/1/0x48").present = false;
  await client.readSensors("riser-mux");
  await client.withLock("i2c2", () => {});
  await client.lock("i2c1");
  await new Promise((onQueued) => client.requestLock("i2c1", { onQueued }));
  const text = await (await fetch(`http://${rack.server.metricsAddress}/metrics`)).text();
  const wire = rack.wire();
  const lines = [
    `busway_transfers_total{controller="i2c1"} ${wire.length}`,
    `busway_mux_writes_total{controller="i2c1"} ${wire.filter((line) => line.startsWith("w@0x7")).length}`,
    'busway_transfer_errors_total{controller="i2c1",reason="ADDRESS_NACK"} 1',
    'busway_queue_length{controller="i2c1"} 1',
    'busway_hold_seconds_count{controller="i2c2"} 1',
    'busway_wait_seconds_count{controller="i2c2"} 1',
    'busway_sensor_temperature_celsius{path="i2c1/0/0x72/0/0x48",label="riser0",sensor="temp"} 34.5',
    'busway_sensor_up{path="i2c1/0/0x72/1/0x48",label="riser1",sensor="temp"} 0',
  ];
  expect(text.split("\n")).toEqual(expect.arrayContaining(lines));
  const promtool = start("promtool", ["check", "metrics"]);
  promtool.child.stdin.end(text);
  expect(await promtool.exited).toEqual({ status: 0, stdout: "", stderr: "" });

  const used = readFileSync(join(ROOT, "monitoring/alerts.yaml"), "utf8").match(/busway_\w+/g) ?? [];
  expect(used.filter((name) => !text.includes(`# TYPE ${name} `))).toEqual([]);
});

test("with tenants, the metrics are only for one that may read everything", async () => {
  const access = accessOf({ all: [{ path: "*", allow: ["read"] }], some: [{ path: "i2c1", allow: ["read"] }] });
  const { server } = await startRack(undefined, { metrics: "127.0.0.1:0", access });
  const status = async (token: string) =>
    (await fetch(`http://${server.metricsAddress}/metrics`, { headers: { authorization: `Bearer ${token}` } })).status;
  expect([await status("all"), await status("some"), await status("none")]).toEqual([200, 403, 401]);
});

test("a real Prometheus scrapes them with the configuration and rules that are shipped", async () => {
  const { ca, issue } = makeAuthority();
  const access = accessOf({ prometheus: [{ path: "*", allow: ["read"] }] });
  const { server } = await startRack(undefined, {
    metrics: "127.0.0.1:0",
    pollSensorsMs: 500,
    tls: issue("bmc"),
    access,
  });
  const folder = scratch();
  const config = join(folder, "prometheus.yaml");
  const shipped = readFileSync(join(ROOT, "monitoring/prometheus.yaml"), "utf8");
  writeFileSync(config, shipped.replace(/targets: .*/, `targets: ["${server.metricsAddress}"]`).replace("30s", "1s"));
  writeFileSync(join(folder, "busway-token"), "prometheus");
  copyFileSync(ca, join(folder, "ca.pem"));
  copyFileSync(join(ROOT, "monitoring/alerts.yaml"), join(folder, "alerts.yaml"));
  expect(await start("promtool", ["check", "config", config]).exited).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("14 rules found"),
  });

  const prometheus = start("prometheus", [
    `--config.file=${config}`,
    `--storage.tsdb.path=${join(folder, "data")}`,
    "--web.listen-address=127.0.0.1:0",
  ]);
  const [, web] = await prometheus.printed(/Listening on" address=(127\S+)/, "stderr");
  const query = `http://${web}/api/v1/query?query=${encodeURIComponent('busway_sensor_temperature_celsius{label="drive3"}')}`;
  const value = async () => (await (await fetch(query)).json().catch(() => undefined))?.data?.result[0]?.value[1];
  expect(await vi.waitUntil(value, { timeout: 50_000, interval: 250 })).toBe("43.5");
});

test("a tenant has sixteen scrapes at once, and one more is refused with the reason", async () => {
  const rack = await startRack(undefined, { metrics: "127.0.0.1:0" });
  const [host, port] = (rack.server.metricsAddress ?? "").split(":");
  const socket = connect(Number(port), host);
  const request = (more = "") => `GET /metrics HTTP/1.1\r\nHost: bmc\r\n${more}\r\n`;
  socket.write(request().repeat(16) + request("Connection: close\r\n"));
  const text = Buffer.concat(await socket.toArray()).toString();
  expect(text.match(/(?<=^HTTP\/1.1 )\d+/gm)).toEqual([...Array(16).fill("200"), "429"]);
  expect(text).toContain("the limit on scrapes at once per tenant is 16");
  expect((await fetch(`http://${rack.server.metricsAddress}/metrics`)).status).toBe(200);
});
