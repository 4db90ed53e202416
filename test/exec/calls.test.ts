/** What the modelled wire has no answer for: paths, descriptors, bad pointers and signals. */
import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { ABIS } from "../../src/cli/exec/kernel/abi.js";
import { boardOf, startRack } from "../support/rack.js";
import { accessOf } from "../support/tenants.js";
import { compile, python, shell, startExec } from "./support.js";

const COUNTING = { "0x00": Array.from({ length: 256 }, (_, index) => index) };
const BOARD = boardOf({ "i2c1/0/0x50": { part: "widget", sim: { registers: COUNTING } } });

test.each([
  ["linked dynamically", [], []],
  ["linked statically", ["-static"], []],
  ["with --all-fds", [], ["--all-fds"]],
])("paths, descriptors, threads and bad arguments are as in Linux, %s", async (_, linking, flags) => {
  const { address } = await startRack(BOARD);
  const { status, stdout } = await startExec(address, [compile("edges", "-w", ...linking)], { flags }).exited;
  expect({ status, stdout }).toEqual({ status: 0, stdout: "65 checked\n" });
});

test.each([
  ["with", ["restart"]],
  ["without", []],
])("under a storm of signals %s SA_RESTART, each transfer happens once", async (_, args) => {
  const rack = await startRack(BOARD);
  expect(await startExec(rack.address, [compile("storm"), ...args]).exited).toMatchObject({ status: 0 });
  expect(rack.wire()).toEqual(
    COUNTING["0x00"].slice(0, 200).map((value) => `w@0x50:${Buffer.of(value).toString("hex")}`),
  );
});

test.each([
  [[], "EPERM EBADF\n", []],
  [["--all-fds"], "1 b'\\x07'\n", ["w@0x50:07", "r@0x50:1"]],
])("a bus that is moved below 10 is never read or written wrongly, with %j", async (flags, stdout, traffic) => {
  const rack = await startRack(BOARD);
  const script = `
os.dup2(bus(), 7)
ioctl(7, I2C_SLAVE, 0x50)
print(outcome(os.write, 7, b"\\x07"), outcome(os.read, 7, 1))`;
  expect(await python(rack.address, script, { flags }).exited).toMatchObject({ status: 0, stdout });
  expect(rack.wire()).toEqual(traffic);
});

test("I2C_TENBIT reaches a 10-bit device, and not the 7-bit one of the same number", async () => {
  const sim = (value: number) => ({ part: "widget", sim: { registers: { "0x00": [value] } } });
  const rack = await startRack(
    boardOf({ "i2c1/0/0x50": sim(7), "i2c1/0/10b,0x050": sim(10), "i2c1/0/10b,0x2a5": sim(11) }),
  );
  const script = `
chips = SMBus(1)
print(outcome(chips.read_byte_data, 0x2a5, 0))
ioctl(chips.fd, I2C_TENBIT, 1)
print(chips.read_byte_data(0x2a5, 0), chips.read_byte_data(0x50, 0), outcome(chips.read_byte, 0x400))
pointer, reply = i2c_msg.write(0x50, [0]), i2c_msg.read(0x50, 1)
chips.i2c_rdwr(pointer, reply)
print(*reply)
pointer.flags |= 0x10
reply.flags |= 0x10
chips.i2c_rdwr(pointer, reply)
print(*reply)`;
  expect(await python(rack.address, script).exited).toEqual({
    status: 0,
    stdout: "EINVAL\n11 10 EINVAL\n7\n10\n",
    stderr: "",
  });
});

test("a refusal has an errno of its own, and is explained once", async () => {
  const board = boardOf({ "i2c1/0/0x48": "lm75", "i2c1/0/0x50": { part: "at24c02", "read-only": true } });
  const grants = [{ path: "i2c1/0/0x50", allow: ["read", "write"] }];
  const { address } = await startRack(board, { access: accessOf({ team: grants }) });
  const script = `
chips = SMBus(1)
for _ in range(2):
    print(outcome(chips.read_byte, 0x48), outcome(chips.write_byte_data, 0x50, 0, 1), outcome(bus, 2))
print(outcome(flock, chips.fd, LOCK_EX), chips.read_byte_data(0x50, 0, force=True))`;
  const { stdout, stderr } = await python(address, script, { env: { BUSWAY_TOKEN: "team" } }).exited;
  expect(stdout).toBe("EACCES EROFS ENOENT\nEACCES EROFS ENOENT\nEACCES 255\n");
  expect(stderr.trimEnd().split("\n")).toEqual([
    expect.stringMatching(/^busway: \/dev\/i2c-1: .*0x48.*\[PERMISSION_DENIED\]$/),
    expect.stringMatching(/^busway: \/dev\/i2c-1: .*\[READ_ONLY\]$/),
    "busway: there is no /dev/i2c-2 (buses: 1): add --bus 2=PORT",
  ]);
});

test("a shell whose background jobs keep ending never takes a file for missing", async () => {
  const { address } = await startRack(BOARD);
  const script = `for i in $(seq 150); do : & for j in 1 2 3 4 5 6 7 8 9; do [ -e /bin ] || echo missing; done; done; wait`;
  expect(await shell(address, script).exited).toEqual({ status: 0, stdout: "", stderr: "" });
});

test("the numbers of this machine's system calls are those of its headers", () => {
  const spelt = { fstatat: "newfstatat", pread: "pread64", pwrite: "pwrite64", sigaction: "rt_sigaction" };
  const { calls } = ABIS[process.arch === "x64" ? 0 : 2] ?? {};
  const input = [...(calls?.values() ?? [])].map((name) => `__NR_${spelt[name] ?? name}`).join(",");
  const expanded = execFileSync("cc", ["-E", "-P", "-include", "asm/unistd.h", "-xc", "-"], {
    input,
    encoding: "utf8",
  });
  expect(expanded.split(",").map(Number)).toEqual([...(calls?.keys() ?? [])]);
});
