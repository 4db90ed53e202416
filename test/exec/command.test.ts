/** The command line, the command's life, and the places where exec cannot work. */
import { chmodSync, cpSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test, vi } from "vitest";
import { describeProcess } from "../../src/cli/child/processes.js";
import { busway, CLI, scratch, scratchFile, serve, start } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { compile, PYTHON, python, shell, startExec, WITH_TOOLS } from "./support.js";

const PATIENCE = { timeout: 30_000 };
const untilGone = (pid: number) => vi.waitFor(() => expect(describeProcess(pid)).toBeUndefined(), PATIENCE);

/** The command's parent is busway, and so is the relay's. */
const RELAY = `for pid in $(cat /proc/$PPID/task/$PPID/children); do grep -q relay /proc/$pid/cmdline && [ $pid != $$ ] && echo relay $pid; done`;

test.each([
  [["--", "sh", "-c", "echo out; echo err >&2; exit 7"], 7, "out\n", /^err\n$/],
  [["--", "sh", "-c", "kill -TERM $$"], 143, "", /^$/],
  [["--", "echo", "--bus", "--", "--help"], 0, "--bus -- --help\n", /^$/],
  [["--", "busway-no-such-command"], 127, "", /no such command/],
  [["--", "/"], 126, "", /EACCES/],
  [[], 2, "", /command/],
  [["--bus", "1", "--", "true"], 2, "", /N=PORT/],
  [["--bus", "x=i2c1", "--", "true"], 2, "", /N=PORT/],
  [["--bus", "1=i2c1", "--bus", "1=i2c2", "--", "true"], 2, "", /given twice/],
  [["--bus", "1=@slot", "--", "true"], 2, "", /BUSWAY_SLOT, which is not set/],
  [["--bus", "1=i2c9", "--", "echo", "ran"], 1, "", /NOT_FOUND/],
  [["--bus", "1=riser-mux", "--", "echo", "ran"], 1, "", /not a port; choose one of/],
  [["--", process.execPath, CLI, "exec", "--", "echo", "ran"], 1, "", /another `busway exec`/],
])("busway exec %j exits with %i", async (args, status, stdout, stderr) => {
  const { address } = await startRack();
  const result = await busway(address, ["exec", ...args], { BUSWAY_SLOT: "" });
  expect(result).toEqual({ status, stdout, stderr: expect.stringMatching(stderr) });
});

test("i2cdetect -l lists the chosen buses, and @slot is BUSWAY_SLOT", async () => {
  const { address } = await startRack();
  const flags = ["--bus", "300=@slot/0x74/3", "--bus", "0=smb0/1", "--bus", "4=@slot"];
  const script = "i2cdetect -l | tr -s ' \\t' ' '; i2cget -y 300 0x48 0; stat -c %Hr:%Lr /dev/i2c-300";
  expect(
    (await shell(address, script, { flags, env: { BUSWAY_SLOT: "riser-mux/2" } }).exited).stdout.split("\n"),
  ).toEqual([
    "i2c-0 smbus busway smb0/1 SMBus adapter",
    "i2c-4 i2c busway i2c1/0/0x72/2 I2C adapter",
    "i2c-300 i2c busway i2c1/0/0x72/2/0x74/3 I2C adapter",
    "0x2b",
    "89:300",
    "",
  ]);
});

test("with no --bus, the numbers are the board's Linux bus numbers, and a board with none is an error", async () => {
  const list = async (controllers: object) =>
    shell((await startRack(boardOf({}, controllers))).address, "i2cdetect -l | cut -f1").exited;
  expect(await list({ i2c1: { linux: 12 }, i2c2: { simulated: {} } })).toMatchObject({ stdout: "i2c-12\n" });
  expect(await list({ main: { simulated: {} } })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("give --bus"),
  });
});

test("standard input, signals and the terminal pass through", async () => {
  const { address } = await startRack();
  // Not `read`: a shell puts off the trap of a signal that comes just as that begins.
  const idle = "while :; do sleep 0.05; done";
  const { child, printed, exited } = shell(address, `trap 'exit 3' TERM; read line; echo "got $line"; ${idle}`);
  child.stdin.write("this\n");
  await printed(/got this/);
  child.kill("SIGTERM");
  expect((await exited).status).toBe(3);

  const command = `exec "${process.execPath}" "${CLI}" exec -- sh -c 'trap "exit 4" INT; echo on tty >/dev/tty; ${idle}'`;
  const terminal = start("script", ["-qec", command, "/dev/null"], { BUSWAY_SERVER: address, SHELL: "/bin/sh" });
  await terminal.printed(/on tty/);
  terminal.child.stdin.write("\x03");
  expect((await terminal.exited).status).toBe(4);
});

test("a lost server fails the calls that wait and those that follow, and is explained once", async () => {
  const server = await serve(["--simulate"]);
  const holder = python(server.address, `flock(bus(), LOCK_EX)\npause("held")`);
  await holder.printed(/held/);
  const script = `
chips, results = SMBus(1), []
calls = [(flock, bus(), LOCK_EX), (SMBus(1).read_byte, 0x54)]
threads = [threading.Thread(target=lambda call=call: results.append(outcome(*call))) for call in calls]
for thread in threads: thread.start()
for thread in threads: thread.join()
print(*results, outcome(chips.read_byte, 0x54), len(open("/etc/passwd").read()) > 0)`;
  const { exited } = python(server.address, script);
  await vi.waitFor(
    async () => expect((await busway(server.address, "locks i2c1")).stdout).toContain("waiting 2"),
    PATIENCE,
  );
  server.child.kill("SIGKILL");
  const stderr = expect.stringMatching(/^busway: \/dev\/i2c-1: .*\[UNAVAILABLE\]\n$/);
  expect(await exited).toEqual({ status: 0, stdout: "ENODEV ENODEV ENODEV True\n", stderr });
});

test("a daemon that outlives the command keeps its files but not the bus, and the relay ends with it", async () => {
  const { address } = await startRack();
  const fifo = join(scratch(), "go");
  const daemon = `read line < ${fifo}; grep -c ^root: /etc/passwd; ${PYTHON} -c "import fcntl; fcntl.ioctl(12, 0x703, 0x54)" 2>&1`;
  const { child, printed } = startExec(address, [
    "bash",
    "-c",
    `${RELAY}; mkfifo ${fifo}; exec 12<>/dev/i2c-1; (${daemon}) &`,
  ]);
  const status = new Promise((resolve) => child.on("exit", resolve));
  const [, relay] = await printed(/relay (\d+)/);
  expect(await status).toBe(0);
  await start("sh", ["-c", `echo > ${fifo}`]).exited;
  await printed(/^1\n.*No such device\n/ms);
  await untilGone(Number(relay));
});

test("an orphan keeps the bus while the command runs, and is reaped", async () => {
  const { address } = await startRack();
  const script = `pid=$( (i2cget -y 1 0x54 >&2 & echo $!) ); while [ -e /proc/$pid ]; do sleep 0.02; done`;
  expect(await shell(address, script).exited).toEqual({ status: 0, stdout: "", stderr: "0x01\n" });
});

test.each(["busway", "the relay"])("if %s is killed, the command is ended", async (victim) => {
  const { address } = await startRack();
  const { child, printed, exited } = shell(address, `${RELAY}; echo command $$; exec sleep 600`);
  const [, relay, command] = await printed(/relay (\d+)\ncommand (\d+)/);
  if (victim === "busway") child.kill("SIGKILL");
  else process.kill(Number(relay), "SIGKILL");
  await Promise.all([untilGone(Number(command)), untilGone(Number(relay))]);
  if (victim !== "busway")
    expect(await exited).toMatchObject({ status: 1, stderr: expect.stringContaining("was killed") });
});

test.each([
  ["seccomp", "EINVAL", /needs Linux 5\.19 or later/],
  ["seccomp", "EPERM", /a sandbox forbids it \(EPERM\)/],
  ["process_vm_readv", "EPERM", /may not read the command's memory.*ptrace_scope/],
])("where %s gives %s, it says why and runs nothing", async (call, errno, why) => {
  const { address } = await startRack();
  const refusing = compile("refuse", `-DCALL=SYS_${call}`, `-DERROR=${errno}`);
  const result = await start(refusing, [process.execPath, CLI, "exec", "--", "echo", "ran"], { BUSWAY_SERVER: address })
    .exited;
  expect(result).toEqual({ status: 1, stdout: "", stderr: expect.stringMatching(why) });
});

test("on another system, it says why", async () => {
  const pretend = scratchFile("darwin.cjs", `Object.defineProperty(process, "platform", { value: "darwin" });`);
  const { status, stderr } = await start(process.execPath, ["-r", pretend, CLI, "exec", "--", "true"]).exited;
  expect([status, stderr]).toEqual([1, expect.stringContaining("needs Linux's seccomp, and this is darwin")]);
});

test("it needs no root, and says so if it was built without its helper", async () => {
  const { address } = await startRack();
  const folder = scratch();
  chmodSync(folder, 0o755);
  cpSync(dirname(CLI), join(folder, "cli"), { recursive: true });
  cpSync(process.execPath, join(folder, "node"));
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  const asNobody = process.getuid?.() === 0 ? ["--reuid=65534", "--regid=65534", "--clear-groups"] : [];
  const args = [...asNobody, "./node", "cli/main.js", "exec", "--", "sh", "-c", "id -u; i2cget -y 1 0x54"];
  // Some builds of Node find their shared library by where they are installed.
  const env = { ...WITH_TOOLS, BUSWAY_SERVER: address, LD_LIBRARY_PATH: join(dirname(process.execPath), "../lib") };
  const exec = () => start("setpriv", args, env, folder).exited;
  expect(await exec()).toEqual({ status: 0, stdout: expect.stringMatching(/^[1-9]\d*\n0x01\n$/), stderr: "" });
  rmSync(join(folder, `cli/exec-helper-${process.arch}`));
  expect(await exec()).toMatchObject({ status: 1, stderr: expect.stringContaining("built without its helper") });
});
