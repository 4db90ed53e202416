/** The command and its guards, without a browser. */
import { on, once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { busway, CLI } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { startWeb } from "./support.js";

const WRITE = { kind: "call", id: 1, name: "writeRegister" };
const REGISTER = { path: "cpld", width: "byte", register: 1, value: 2 };

async function setUp() {
  const rack = await startRack(boardOf({ "i2c1/0/0x30": { part: "board-cpld", label: "cpld" } }));
  return { rack, web: await startWeb([rack.address]) };
}

async function get(url, options = {}) {
  const [response] = await once(request(url, options).end(), "response");
  return response.resume();
}

async function openSocket(web, headers = { origin: web.origin }) {
  const socket = new WebSocket(`ws://${web.host}/socket`, { headers });
  onTestFinished(() => socket.terminate());
  const messages = on(socket, "message");
  await once(socket, "open");
  const ask = async (message) => {
    socket.send(typeof message === "string" ? message : JSON.stringify(message));
    return JSON.parse((await messages.next()).value[0]);
  };
  return Object.assign(socket, { ask });
}

test("the page's files are under 150 kB compressed, and not in the bundle that every command loads", () => {
  const folder = join(dirname(CLI), "page");
  const sizes = readdirSync(folder).map((file) => gzipSync(readFileSync(join(folder, file))).length);
  expect(sizes).toHaveLength(4);
  expect(sizes.reduce((sum, size) => sum + size)).toBeLessThan(150_000);
  expect(readFileSync(join(folder, "main.js"), "utf8")).toContain("uplot");
  expect(readFileSync(join(dirname(CLI), "run.cjs"), "utf8")).not.toMatch(/uplot|Sec-WebSocket/i);
});

test("files go only to the page's own host and origin, under a strict policy", async () => {
  const { web } = await setUp();
  const { port } = new URL(web.url);
  const { statusCode, headers } = await get(web.url);
  expect(statusCode).toBe(200);
  expect(headers["content-security-policy"]).toMatch(/default-src 'none'; script-src 'self';.*frame-ancestors 'none'/);
  expect(headers["content-security-policy"]).not.toMatch(/unsafe|\*/);
  const statusWith = async (options) => (await get(web.origin, options)).statusCode;
  expect(await statusWith({ headers: { host: `localhost:${port}` } })).toBe(200);
  for (const host of [`site.example:${port}`, `localhost.site.example:${port}`, "127.0.0.1:1"])
    expect(await statusWith({ headers: { host } }), host).toBe(403);
  expect(await statusWith({ headers: { origin: "http://site.example" } })).toBe(403);
  expect(await statusWith({ method: "POST" })).toBe(405);
  expect(await statusWith({ path: "/../run.cjs" })).toBe(404);
});

test("the socket needs the page's host and origin", async () => {
  const { web } = await setUp();
  const rebound = `site.example:${new URL(web.url).port}`;
  for (const headers of [
    {},
    { origin: "null" },
    { origin: "http://127.0.0.1:1" },
    { host: rebound, origin: `http://${rebound}` },
  ])
    await expect(openSocket(web, headers), JSON.stringify(headers)).rejects.toThrow("403");
});

test("nothing is said or done without this start's secret", async () => {
  const { rack, web } = await setUp();
  const other = await startWeb([rack.address]);
  const write = { ...WRITE, server: rack.address, input: REGISTER };
  for (const first of ["", other.secret, web.secret.slice(0, -1), JSON.stringify(write)]) {
    const socket = await openSocket(web);
    const said = [];
    socket.on("message", (message) => said.push(message));
    for (const message of [first, web.secret, JSON.stringify(write)]) socket.send(message);
    expect([(await once(socket, "close"))[0], said]).toEqual([4401, []]);
  }
  const socket = await openSocket(web);
  expect(await socket.ask(web.secret)).toEqual({ kind: "welcome", servers: [rack.address] });
  expect(await socket.ask(write)).toEqual({ kind: "value", id: 1 });
  expect(rack.wire()).toEqual(["w@0x30:0102"]);
});

test("a bad request fails by itself, and reaches no wire and no other server", async () => {
  const { rack, web } = await setUp();
  const stranger = await startRack(boardOf({ "i2c1/0/0x30": { part: "board-cpld", label: "cpld" } }));
  const socket = await openSocket(web);
  await socket.ask(web.secret);
  const reasonFor = async (changes) =>
    (await socket.ask({ ...WRITE, server: rack.address, input: REGISTER, ...changes })).failure?.reason;
  expect(await reasonFor({ server: stranger.address })).toBe("NOT_FOUND");
  expect(await reasonFor({ name: "constructor" })).toBe("NOT_FOUND");
  for (const input of [
    null,
    { ...REGISTER, value: "2" },
    { ...REGISTER, value: 256 },
    { ...REGISTER, width: "memory", value: 256 },
  ])
    expect(await reasonFor({ input }), JSON.stringify(input)).toBe("INVALID_ARGUMENT");
  expect(await reasonFor({ name: "readRegisters", input: { ...REGISTER, first: 0xff, count: 2 } })).toBe(
    "INVALID_ARGUMENT",
  );
  socket.send("{");
  expect((await once(socket, "close"))[0]).toBe(1008);
  expect([...rack.wire(), ...stranger.wire()]).toEqual([]);
  web.child.kill("SIGINT");
  expect(await web.exited).toMatchObject({ status: 0, stderr: "" });
});

test("it listens only on a loopback port that is free", async () => {
  const { rack, web } = await setUp();
  const refusal = (address) => busway(rack.address, ["web", "--listen", address]);
  expect(await refusal("0.0.0.0:0")).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("not a loopback address"),
  });
  expect(await refusal("localhost")).toMatchObject({ status: 2, stderr: expect.stringContaining("HOST:PORT") });
  expect(await refusal(web.host)).toMatchObject({ status: 1, stderr: expect.stringContaining("EADDRINUSE") });
});
