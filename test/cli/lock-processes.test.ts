/** What runs under `busway lock` ends with the hold, and works on a terminal as it would without busway. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { describeProcess, sendSignal } from "../../src/cli/child/processes.js";
import { CLI, scratch, start } from "../support/process.js";
import { startRack } from "../support/rack.js";

const BUSWAY = `"${process.execPath}" "${CLI}"`;
const PATIENCE = { timeout: 50_000 };

/** Each step prints its name and its process id, and then works for ever. */
const STEPS = `
step='echo "$0=$$"; exec sleep 600'
echo "busway=$PPID"
sh -c "$step" background &
(sh -c "$step" orphan &)
sh -c "trap '' TERM; $step" stubborn &
env -i /bin/sh -c "$step" unmarked &
(env -i /bin/sh -c "$step" stray &)
setsid sh -c "$step" session &
(setsid sh -c "$step" daemon >daemon 2>&1 </dev/null &)
until [ -s daemon ]; do sleep 0.05; done; cat daemon
echo "script=$$"
sh -c "$step" foreground
echo carried on`;
const WORKERS = ["script", "background", "orphan", "stubborn", "unmarked", "stray", "session", "foreground"];

/** A neighbour in the same process group, as the other end of a pipeline is, runs beside the lock. */
const LINE = `sh -c 'echo "neighbour=$$"; exec sleep 600' & ${BUSWAY} lock i2c1 -- sh steps.sh; echo "status=$?"; wait`;

const PLACES = {
  "with no terminal": (line, env, folder) => start("setsid", ["-w", "sh", "-c", line], env, folder),
  // util-linux's `script` gives a command a terminal.
  "on a terminal": (line, env, folder) => start("script", ["-qec", line, "/dev/null"], env, folder),
};

async function runIn(place: string, line: string, files: Record<string, string>) {
  const rack = await startRack(undefined, { settings: { keepaliveMs: 600_000 } });
  const folder = scratch();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  const env = { BUSWAY_SERVER: rack.address, SHELL: "/bin/sh", HOME: folder, HISTFILE: "", TERM: "dumb" };
  const shell = PLACES[place](line, env, folder);
  /** The process that printed this name. It is killed with the test, if it is still the same process. */
  const find = async (name: string) => {
    const { pid, identity } = describeProcess(Number((await shell.printed(new RegExp(`${name}=(\\d+)\\s`)))[1]));
    const isAlive = () => describeProcess(pid)?.identity === identity;
    onTestFinished(() => void (isAlive() && sendSignal(pid, "SIGKILL")));
    return { name, pid, isAlive };
  };
  return { ...shell, find, client: await rack.connect() };
}

const lastEnding = (client) => client.withLock("i2c1", ({ previous }) => previous[0]?.ending);

describe.each(Object.keys(PLACES))("%s, all that the command started is ended, and nothing else,", (place) => {
  test.each([
    ["the hold is broken", async (client) => client.breakLock((await client.locks("i2c1"))[0].holder.grantId), 1],
    ["busway is killed", (_, busway) => sendSignal(busway.pid, "SIGKILL"), 137],
    ["busway is asked to end", (_, busway) => sendSignal(busway.pid, "SIGTERM"), 143],
  ])("when %s", async (how, end, status) => {
    const { find, client, printed, output } = await runIn(place, LINE, { "steps.sh": STEPS });
    const workers = await Promise.all(WORKERS.map(find));
    const others = await Promise.all(["neighbour", "daemon"].map(find));
    await end(client, await find("busway"));
    expect((await printed(/status=(\d+)/))[1]).toBe(String(status));
    // A signal that is passed on kills the script first, and those that only it led to are then nobody's.
    const traceable = workers.filter(({ name }) => how !== "busway is asked to end" || !/session|unmarked/.test(name));
    const alive = () => traceable.filter(({ isAlive }) => isAlive()).map(({ name }) => name);
    if (how === "busway is killed") await expect.poll(alive, PATIENCE).toEqual([]);
    expect(alive()).toEqual([]);
    expect(others.map(({ isAlive }) => isAlive())).toEqual([true, true]);
    expect(output.stdout).not.toContain("carried on");
  });
});

/** Holds up the watchdog's Node until its gate is opened, and then makes it fail. */
const FAILING_NODE = `if (process.env.BUSWAY_ORPHANS) {
  while (require("fs").existsSync("gate")) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
  process.exit(1);
}`;

test.each(Object.keys(PLACES))("%s, the watchdog stops the command without waiting for Node", async (place) => {
  // An operation inside the hold takes long enough for busway to have told the watchdog of the command.
  const script = `${BUSWAY} get cpld 0; echo "busway=$PPID"; echo "script=$$"; sh -c 'echo "step=$$"; exec sleep 600'; :`;
  const line = `NODE_OPTIONS="-r ./fail.cjs" ${BUSWAY} lock i2c1 -- sh steps.sh; read go; rm gate; read end`;
  const { find, child } = await runIn(place, line, { "steps.sh": script, "fail.cjs": FAILING_NODE, gate: "" });
  const workers = await Promise.all(["script", "step"].map(find));
  sendSignal((await find("busway")).pid, "SIGKILL");
  const states = () => workers.map(({ pid }) => /\) (\S)/.exec(readFileSync(`/proc/${pid}/stat`, "latin1"))[1]);
  await expect.poll(states, PATIENCE).toEqual(["T", "T"]);
  child.stdin.write("go\n");
  await expect.poll(() => workers.map(({ isAlive }) => isAlive()), PATIENCE).toEqual([false, false]);
});

test.each(Object.keys(PLACES))("%s, the command gets busway's descriptors, and none of Node's", async (place) => {
  const script = "cat <&4 >&3; cat <&9 >&5; ls -l /proc/$$/fd/ | grep -v ' [0-59] ->' >others";
  const line = `echo piped | ${BUSWAY} lock i2c1 -- sh steps.sh 3>out 4<in 5>&1 9<&0; cat out others; echo "status=$?"`;
  const { printed, output } = await runIn(place, line, { "steps.sh": script, in: "filed\n" });
  await printed(/piped\s+filed\s[\s\S]*status=0/);
  expect(output.stdout).not.toMatch(/socket:|anon_inode:/);
});

test("a command under nohup keeps the hold through a hangup", async () => {
  const line = `${BUSWAY} lock i2c1 -- nohup sh -c 'kill -HUP $PPID; ${BUSWAY} get cpld 0'; echo "status=$?"`;
  const { printed } = await runIn("with no terminal", line, {});
  expect((await printed(/status=(\d+)/)).input).toMatch(/0xc1\s+status=0/);
});

test("what a command leaves running when it exits by itself is left alone", async () => {
  const line = `${BUSWAY} lock i2c1 -- sh -c 'sleep 600 & echo "left=$!"'; echo "status=$?"`;
  const { find, printed, client } = await runIn("with no terminal", line, {});
  const left = await find("left");
  await printed(/status=0/);
  expect([await lastEnding(client), left.isAlive()]).toEqual([undefined, true]);
});

describe("in an interactive shell", () => {
  async function typing(script: string, rest = "") {
    const shell = await runIn("on a terminal", "bash --norc -i", { "command.sh": script });
    const type = (keys: string) => shell.child.stdin.write(keys);
    type(`${BUSWAY} lock i2c1 -- bash command.sh${rest}\n`);
    /** The last command's exit status. The terminal echoes what is typed, so what is waited for is computed. */
    const status = async () => {
      await expect.poll(async () => (await shell.client.locks("i2c1"))[0].holder, PATIENCE).toBeUndefined();
      type('echo "status=$?"\n');
      return Number((await shell.printed(/status=(\d+)/))[1]);
    };
    return { ...shell, type, status };
  }

  test("the command reads the keyboard, and /dev/tty, from within a pipeline", async () => {
    const script = 'echo "ready $((1+1))"; read a; read b </dev/tty; echo "got $a $b"';
    const { printed, type, status } = await typing(script, " | cat");
    await printed(/ready 2/);
    type("one\ntwo\n");
    await printed(/got one two/);
    expect(await status()).toBe(0);
  });

  test("Ctrl-C ends the command, and abandons the hold", async () => {
    const { find, type, status, client } = await typing('echo "command=$$"; exec sleep 600');
    const command = await find("command");
    type("\x03");
    expect([await status(), command.isAlive(), await lastEnding(client)]).toEqual([130, false, "half-closed"]);
  });

  test("a command that catches Ctrl-C gets it once, and keeps the hold", async () => {
    // If the signal comes just as a blocking `read` begins, bash runs the trap only once there is input.
    const script = `n=0; trap 'n=$((n+1)); echo "caught $n"' INT; echo "ready $((1+1))"
      until read -t 0; do :; done; read line; ${BUSWAY} get cpld 0; exit $n`;
    const { printed, type, status, client } = await typing(script);
    await printed(/ready 2/);
    type("\x03");
    await printed(/caught 1/);
    type("go\n");
    await printed(/0xc1/);
    expect([await status(), await lastEnding(client)]).toEqual([1, undefined]);
  });

  test("Ctrl-Z stops the job, and fg resumes it", async () => {
    const { printed, type, status } = await typing('echo "ready $((1+1))"; read line; echo "got $line"; exit 7');
    await printed(/ready 2/);
    type("\x1a");
    await printed(/Stopped/);
    type("fg\n");
    await printed(/Stopped[\s\S]*fg\r?\n[\s\S]*command\.sh/);
    type("more\n");
    await printed(/got more/);
    expect(await status()).toBe(7);
  });
});
