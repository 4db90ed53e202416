import type { Client } from "busway";
import { expect, test, vi } from "vitest";
import { sharedWire } from "../rigs/wire/shared.js";
import { wireBoard } from "../rigs/wire/wire.js";
import { CLI, startCli } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { python, shell, WITH_TOOLS } from "./support.js";

const BOARD = boardOf({
  "i2c1/0/0x20": { part: "widget", sim: { registers: { "0x00": [7] } } },
  "i2c1/0/0x72": "pca9548",
});
const PATIENCE = { timeout: 30_000 };

async function rackAndClient() {
  const rack = await startRack(BOARD);
  return { ...rack, client: await rack.connect() };
}

const lockOf = async (client: Client) => (await client.locks("i2c1"))[0];
const untilWaiters = (client: Client, count: number) =>
  vi.waitFor(async () => expect((await lockOf(client))?.waiters).toHaveLength(count), PATIENCE);

test("two scripts that use flock around PAGE and a read never see each other's page", async () => {
  const wire = sharedWire();
  const { address } = await wire.serve(wireBoard());
  const scripts = [1, 3].map((page) => {
    const script = `
chips = SMBus(1)
pause("ready")
seen = set()
for _ in range(60):
    flock(chips.fd, LOCK_EX)
    chips.write_byte_data(0x60, 0x00, ${page})
    seen.add(chips.read_word_data(0x60, 0x8b) / 0x200)
    flock(chips.fd, LOCK_UN)
print(seen)`;
    return python(address, script);
  });
  await Promise.all(scripts.map(({ printed }) => printed(/ready/)));
  for (const { resume } of scripts) resume();
  const outputs = await Promise.all(scripts.map(async ({ exited }) => (await exited).stdout));
  expect(outputs).toEqual(["ready\n{2.0}\n", "ready\n{4.0}\n"]);
  // They did take turns.
  expect(wire.newTraffic().join()).toMatch(/@60:0001.*@60:0003.*@60:0001/);
});

test("the hold is shared by dup and fork, and ends normally at the last close", async () => {
  const { address, client } = await rackAndClient();
  const { printed, resume, exited } = python(
    address,
    `
fd = bus()
flock(fd, LOCK_EX)
copy = os.dup(fd)
os.close(fd)
if os.fork() == 0:
    flock(copy, LOCK_EX | LOCK_NB)
    pause("child")
    os._exit(0)
os.close(copy)
print("closed", outcome(flock, bus(), LOCK_EX | LOCK_NB))
os.wait()
pause("parent")`,
  );
  await Promise.all([printed(/child/), printed(/EAGAIN/)]);
  expect((await lockOf(client))?.holder?.purpose).toBe("flock in /usr/bin/python3");
  resume();
  await printed(/parent/);
  expect(await client.withLock("i2c1", ({ previous }) => previous)).toEqual([]);
  resume();
  expect(await exited).toMatchObject({ status: 0, stderr: "" });
});

test("among one command's files it is advisory, shared or exclusive, and by bus", async () => {
  const { address } = await rackAndClient();
  const script = `
def attempt(fd, mode): return outcome(flock, fd, mode | LOCK_NB) or "ok"
a, b, other = bus(), bus(), bus(2)
print(attempt(a, LOCK_SH), attempt(b, LOCK_SH), attempt(b, LOCK_EX), attempt(other, LOCK_EX))
print(attempt(a, LOCK_EX), attempt(b, LOCK_SH), SMBus(1).read_byte_data(0x20, 0))
flock(other, LOCK_UN)
for _ in range(20):
    os.close(a)
    a = bus()
    flock(a, LOCK_EX | LOCK_NB)
waiter = threading.Thread(target=lambda: print(flock(b, LOCK_EX) or "granted"))
waiter.start()
print(SMBus(1).read_byte_data(0x20, 0))
flock(os.dup(a), LOCK_UN)
waiter.join()`;
  const flags = ["--bus", "1=i2c1", "--bus", "2=i2c1/0/0x72/1"];
  const stdout = "ok ok EAGAIN ok\nok EAGAIN 7\n7\ngranted\n";
  expect(await python(address, script, { flags }).exited).toEqual({ status: 0, stdout, stderr: "" });
});

test("flock(1) works with a file or a shell's descriptor, also inside busway lock", async () => {
  const { address } = await rackAndClient();
  const script = "flock /dev/i2c-1 i2cget -y 1 0x20 0; exec 9<>/dev/i2c-1; flock 9; flock -n /dev/i2c-1 true; echo $?";
  const wanted = { status: 0, stdout: "0x07\n1\n", stderr: "" };
  expect(await shell(address, script).exited).toEqual(wanted);
  const nested = [
    "lock",
    "i2c1",
    "--",
    process.execPath,
    CLI,
    "exec",
    "--",
    "sh",
    "-c",
    `i2cget -y 1 0x20 0 >/dev/null; ${script}`,
  ];
  expect(await startCli(nested, { ...WITH_TOOLS, BUSWAY_SERVER: address }).exited).toEqual(wanted);
});

test("while another client holds, a try fails, a signal ends a wait or restarts it, and a release grants it", async () => {
  const { address, client } = await rackAndClient();
  const hold = await client.lock("i2c1", { idleMs: 60_000 });
  const { child, printed, exited } = python(
    address,
    `
import ctypes
libc = ctypes.CDLL(None, use_errno=True)
def wait(): return errno.errorcode[ctypes.get_errno()] if libc.flock(fd, LOCK_EX) else "granted"
fd = bus()
signal.signal(signal.SIGUSR1, lambda *_: None)
print(outcome(flock, fd, LOCK_EX | LOCK_NB))
result = wait()
signal.siginterrupt(signal.SIGUSR1, False)
print(result)
print(wait())`,
  );
  await printed(/EAGAIN/);
  await untilWaiters(client, 1);
  child.kill("SIGUSR1");
  await printed(/EINTR/);
  const waiter = async () => (await lockOf(client))?.waiters.map(({ grantId }) => grantId) ?? [];
  await untilWaiters(client, 1);
  const [before] = await waiter();
  child.kill("SIGUSR1");
  await vi.waitFor(async () => expect(await waiter()).toEqual([expect.not.stringMatching(before ?? "")]), PATIENCE);
  await hold.release();
  expect(await exited).toEqual({ status: 0, stdout: "EAGAIN\nEINTR\ngranted\n", stderr: "" });
});

test.each([
  ["a flock", "flock /dev/i2c-1 true"],
  ["a transfer", "i2cset -y 1 0x20 0 9"],
])("a process that is killed while %s waits leaves the queue", async (_, command) => {
  const { address, client, wire } = await rackAndClient();
  const hold = await client.lock("i2c1", { idleMs: 60_000 });
  const { child, exited } = shell(address, `${command} & read line; kill -9 $!; read line`);
  await untilWaiters(client, 1);
  child.stdin.write("\n");
  await untilWaiters(client, 0);
  await hold.release();
  child.stdin.write("\n");
  expect([(await exited).status, wire()]).toEqual([0, []]);
});

test.each(["max-hold", "broken"])("a hold that ends as %s is an error until it is unlocked", async (ending) => {
  const { address, client, wire } = await rackAndClient();
  const script = `
chips = SMBus(1)
flock(chips.fd, LOCK_EX)
pause("held")
print(outcome(chips.read_byte, 0x20), outcome(SMBus(1).read_byte, 0x20), outcome(flock, chips.fd, LOCK_EX))
pause(outcome(flock, chips.fd, LOCK_UN))
print(chips.read_byte_data(0x20, 0))`;
  const { printed, resume, exited } = python(address, script, {
    flags: ending === "broken" ? [] : ["--max-hold=200ms"],
  });
  await printed(/held/);
  if (ending === "broken") await client.breakLock((await lockOf(client))?.holder?.grantId ?? "");
  await printed(/a flock was lost/, "stderr");
  resume();
  await printed(/^ENOLCK\n/m);
  expect(wire()).toEqual([]);
  resume();
  const { stdout, stderr } = await exited;
  expect([stdout, stderr.trimEnd().split("\n").length]).toEqual(["held\nENOLCK ENOLCK ENOLCK\nENOLCK\n7\n", 1]);
});
