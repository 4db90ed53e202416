/** How the threads that run lists ask to be scheduled. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { getPriority, release } from "node:os";
import { connect } from "busway";
import { expect, onTestFinished, test } from "vitest";
import { wireBoard, wireEnv } from "../rigs/wire/wire.js";
import { CLI, scratchFile, start } from "../support/process.js";

const NICE_FIELD = 16;
const [major, minor] = release().split(".").map(Number);
const SHOWS_SLICES = (major > 6 || (major === 6 && minor >= 12)) && existsSync("/proc/self/sched");

test("a controller's thread has the shortest time slice where Linux has them, and keeps the server's niceness", async () => {
  const args = ["serve", "--board", scratchFile("board.json", wireBoard()), "--listen", "127.0.0.1:0"];
  const server = start("nice", ["-n", "3", process.execPath, CLI, ...args], wireEnv());
  const [, address] = await server.printed(/^listening on (\S+)\n/m);
  const client = await connect(address);
  onTestFinished(() => client.close());
  expect(await client.device("i2c1/0/0x60").readWord(0x88)).toBe(0xf030);

  const tasks = `/proc/${server.child.pid}/task`;
  const ofEachThread = (file: string) => readdirSync(tasks).map((id) => readFileSync(`${tasks}/${id}/${file}`, "utf8"));
  const niceness = ofEachThread("stat").map((stat) => Number(stat.split(") ")[1].split(" ")[NICE_FIELD]));
  expect(new Set(niceness)).toEqual(new Set([Math.min(getPriority() + 3, 19)]));
  if (SHOWS_SLICES)
    expect(ofEachThread("sched").filter((text) => /^se\.slice +: +100000$/m.test(text))).toHaveLength(1);
});
