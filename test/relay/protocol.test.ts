/** The relay, spoken to in bytes that are written out here from docs/relay-protocol.md. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { buildDynamicRelay } from "../../scripts/relay.js";
import { start } from "../support/process.js";
import { modelledBmc } from "./support.js";

const bytes = (hex: string) => Buffer.from(hex.replaceAll(" ", ""), "hex");
const u32 = (value: number) => Buffer.from(Uint32Array.of(value).buffer).toString("hex");
const frame = (type: number, body: string, id = 9) =>
  Buffer.concat([bytes(u32(bytes(body).length)), Uint8Array.of(type), bytes(u32(id) + body)]);

const [HELLO, PING, OPEN_ADAPTER, RUN_LIST, OPEN_CHIP, GPIO_IOCTL, LEAVE_ORDER, READ_FILE] = [
  1, 2, 4, 5, 10, 11, 12, 15,
];
const [ADAPTER, CHIP] = [u32(1), u32(2)];
/** An SMBus send-byte of 0 to 0x72. */
const CLOSE_MUX = "ffffffff 02 01 01 7200  00 00 01 00 0000";
const SILENCE_MS = 3000;

/** A relay that has an adapter and a chip open, and an order to close a mux. */
async function startRelay(silenceMs = 60_000) {
  const bmc = await modelledBmc();
  const child = spawn(`exec ${bmc.relay}`, { shell: true });
  onTestFinished(() => void child.kill("SIGKILL"));
  child.stdin.on("error", () => {});
  const ended = Promise.all([once(child, "exit"), text(child.stderr)]).then(([[status], stderr]) => ({
    status,
    stderr,
  }));
  const read = async (count: number): Promise<Buffer> => {
    for (;;) {
      const some = child.stdout.read(count);
      if (some) return some;
      await once(child.stdout, "readable");
    }
  };
  const ask = async (type: number, body: string) => {
    child.stdin.write(frame(type, body));
    const header = await read(9);
    expect(header.subarray(4)).toEqual(bytes("80 09000000"));
    return (await read(header.readUInt32LE())).toString("hex");
  };
  expect(String(await read(15))).toBe("busway-relay 1\n");
  await ask(HELLO, u32(silenceMs));
  expect(await ask(OPEN_ADAPTER, u32(1))).toMatch(/^0100000000000000\w{8}f{8}$/);
  expect(await ask(OPEN_CHIP, u32(0))).toBe(CHIP);
  await ask(LEAVE_ORDER, `${ADAPTER} 00  01 00 00 00000000 ${CLOSE_MUX}`);
  return { wire: bmc.wire, child, ask, ended };
}

test("the documented example is answered as documented, and a handle that is not open is an errno", async () => {
  const { ask, child, ended } = await startRelay();
  const example = "01000000 00  ffffffff 00 01 02 5400  5400 0000 0200 0200 0007  5400 0100 0300 0000";
  expect(await ask(RUN_LIST, example)).toMatch(/^0000000001\w{8}070809$/);
  for (const handle of [u32(0), u32(77), CHIP]) expect(await ask(RUN_LIST, `${handle} 00`)).toBe(u32(-9));
  child.stdin.end();
  expect(await ended).toEqual({ status: 0, stderr: "" });
});

const list = (requests: string) => frame(RUN_LIST, `${ADAPTER} 00 ffffffff 02 01 01 7200 00 04 01 00 0000 ${requests}`);

test.each(
  Object.entries({
    "a frame that is too long": bytes("01004000 05 09000000"),
    "an unknown type": frame(17, ""),
    "a second hello": frame(HELLO, u32(1000)),
    "a byte too many": frame(PING, "00"),
    "a list that is cut short": list("ffffffff 00 01"),
    "more data than its message holds": list("ffffffff 00 01 01 5400  5400 0000 0100 0200 0007"),
    "a write with too little data": list("ffffffff 00 01 01 5400  5400 0000 0200 0100 00"),
    "a message that is too long": list("ffffffff 00 01 01 5400  5400 0100 0120 0000"),
    "a flag that mangles the protocol": list("ffffffff 00 01 01 5400  5400 0140 0100 0000"),
    "more of an SMBus reply than there is": list("ffffffff 02 01 01 7200  01 00 01 23 0000"),
    "a list that would take too much memory": list("ffffffff 00 00 01 5400 0100 0020 0000".repeat(600)),
    "another GPIO ioctl": frame(GPIO_IOCTL, `${CHIP} 0cb404c0 00000000`),
    "a struct of the wrong size": frame(GPIO_IOCTL, `${CHIP} 01b44480 00000000`),
    "a broken order": frame(LEAVE_ORDER, `${ADAPTER} 00 01 00`),
    "a NUL in a path": frame(READ_FILE, "00 0300 610062 00000000 01000000"),
  }),
)("%s runs nothing, and ends the relay with its orders carried out", async (_, request) => {
  const { child, ended, wire } = await startRelay();
  child.stdin.write(Buffer.concat([request, list("")]));
  expect(await ended).toEqual({ status: 1, stderr: expect.stringMatching(/is malformed|is not a request/) });
  expect(wire.newTraffic()).toEqual(["ok w1@72:00"]);
});

test("the orders are carried out when the server falls silent, or goes on sending but stops reading", async () => {
  const [silent, deaf] = await Promise.all([startRelay(SILENCE_MS), startRelay(SILENCE_MS)]);
  const pings = Buffer.concat(Array.from({ length: 2000 }, () => frame(PING, "")));
  const flood = setInterval(() => deaf.child.stdin.write(pings), 20);
  onTestFinished(() => clearInterval(flood));
  expect(await silent.ended).toEqual({ status: 1, stderr: "busway-relay: the server sent nothing for 3000 ms\n" });
  expect(await deaf.ended).toEqual({ status: 1, stderr: "busway-relay: the server read nothing for 3000 ms\n" });
  for (const { wire } of [silent, deaf]) expect(wire.newTraffic()).toEqual(["ok w1@72:00"]);
});

test("run by hand, it says what it is for", async () => {
  const relay = await buildDynamicRelay();
  expect(await start(relay, ["--version"]).exited).toMatchObject({ status: 0, stdout: "busway-relay 1\n" });
  expect(await start(relay, ["--help"]).exited).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("--relay"),
  });
  const typed = start(relay, []);
  typed.child.stdin.write("uname -a; echo\n");
  expect((await typed.exited).stderr).toContain("is a busway server at the other end?");
});
