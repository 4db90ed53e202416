import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { busway, CLI, ROOT, scratch, start, startCli } from "../support/process.js";
import { listed, SLOT0, SLOT1, startShelf } from "./support.js";

const BUSWAY = `"${process.execPath}" "${CLI}"`;

test("the command works inside, can lock and extend, and its exit status passes through", async () => {
  const { address, other } = await startShelf();
  await other.reserve(SLOT0);
  const script = `echo $BUSWAY_SLOT; ${BUSWAY} lock cpld1 -- ${BUSWAY} set cpld1 1 5; ${BUSWAY} extend 1m; exit 7`;
  expect(await busway(address, ["reserve", "--any", "rack/0", "rack/1", "--", "sh", "-c", script])).toEqual({
    status: 7,
    stdout: expect.stringMatching(`^${SLOT1}\nreserved until \\S+\n$`),
    stderr: "",
  });
  const next = await other.reserve(SLOT1, { waitMs: 0 });
  expect([next.previous[0].ending, await next.device("cpld1").readByte(1)]).toEqual(["released", 5]);
});

test("others are refused or wait, locks lists all with their expiry, and break ends the command", async () => {
  const { address, other } = await startShelf();
  const cli = (...args: string[]) => startCli(["--server", address, ...args]);
  const first = cli("reserve", SLOT0, "power", "--purpose", "flashing", "--", "sh", "-c", "echo held; exec sleep 600");
  await first.printed(/held/);
  const refusal = { status: 1, stderr: expect.stringMatching(/reserved by .* for "flashing" until .*RESERVED/) };
  const second = cli("reserve", "temp0", "--", "echo", "ran");
  expect(await busway(address, "reserve -n temp0 -- echo ran")).toMatchObject(refusal);
  await second.printed(/number 1 in line for i2c1\/0\/0x72\/0, behind .*flashing/, "stderr");

  const hold = await other.lock("i2c2", { idleMs: 60_000, purpose: "paging" });
  const { stdout } = await busway(address, "locks");
  await hold.release();
  const times = String.raw`\S+Z +\S+Z`;
  for (const line of [
    `${SLOT0} +reserved .*${times} +flashing`,
    "0x48 +waiting 1 ",
    "power +reserved ",
    `i2c2 +held .*${times} +paging`,
  ])
    expect(stdout).toMatch(new RegExp(line));

  const [{ owner }] = await listed(other);
  expect((await busway(address, ["break", owner.grantId])).stdout).toMatch(/^broke the reservation of/);
  expect(await first.exited).toMatchObject({ status: 1, stderr: expect.stringMatching(/broken by force/) });
  expect(await second.exited).toMatchObject({
    status: 0,
    stdout: "ran\n",
    stderr: expect.stringMatching(/abnormally \(broken\)/),
  });
});

test("a client whose event loop was blocked until its connection was dropped carries on", async () => {
  const { address, other } = await startShelf({ settings: { keepaliveMs: 1200 } });
  const script = `
    import { readSync } from "node:fs";
    import { connect } from "busway";
    const client = await connect();
    const reservation = await client.reserve("temp0");
    await reservation.device("temp0").readByte(0);
    readSync(0, Buffer.alloc(1));
    console.log(await reservation.device("temp0").readByte(0));
    await client.close();`;
  const { child, exited } = start(process.execPath, ["--input-type=module", "-e", script], { BUSWAY_SERVER: address });
  await expect.poll(async () => (await listed(other))[0]?.silent, { timeout: 30_000 }).toBe(true);
  // Its second connection, which carries the reads, is dropped within one more keepalive.
  await setTimeout(1200);
  child.stdin.end("\n");
  expect(await exited).toEqual({ status: 0, stdout: "30\n", stderr: "" });
  expect((await other.reserve("temp0")).previous).toMatchObject([{ ending: "released" }]);
});

/** Before the tests of the page's example, it shows what it found in its slot, and waits for a line. */
const CONFTEST = `
import os, sys, smbus2
def pytest_sessionstart():
    with smbus2.SMBus(1) as bus:
        print("found", bus.read_byte_data(0x30, 0x10), "in", os.environ["BUSWAY_SLOT"], flush=True)
        bus.write_byte_data(0x30, 0x10, 9)
        print("ready", flush=True)
        sys.stdin.readline()
        assert bus.read_byte_data(0x30, 0x10) == 9
`;

function withDescendants(pid: number): number[] {
  const children = readdirSync(`/proc/${pid}/task`).flatMap((task) =>
    readFileSync(`/proc/${pid}/task/${task}/children`, "utf8").split(" ").filter(Boolean).map(Number),
  );
  return [pid, ...children.flatMap(withDescendants)];
}

async function startPrometheus(folder: string, target: string) {
  const config = join(folder, "prometheus.yaml");
  const job = { job_name: "busway", scrape_interval: "1s", static_configs: [{ targets: [target] }] };
  writeFileSync(config, JSON.stringify({ scrape_configs: [job] }));
  const flags = [`--config.file=${config}`, `--storage.tsdb.path=${join(folder, "data")}`];
  const prometheus = start("prometheus", [...flags, "--web.listen-address=127.0.0.1:0"]);
  const [, web] = await prometheus.printed(/Listening on" address=(127\S+)/, "stderr");
  return async (query: string) => {
    const answer = await fetch(`http://${web}/api/v1/query?query=${encodeURIComponent(query)}`);
    return (await answer.json().catch(() => undefined))?.data?.result[0]?.value[1];
  };
}

test("three of the page's pytest jobs share two slots: one is killed, and one paused", {
  timeout: 180_000,
}, async () => {
  const { address, server, other, simulator } = await startShelf({ metrics: "127.0.0.1:0", pollSensorsMs: 200 });
  const page = readFileSync(join(ROOT, "docs/racks.md"), "utf8");
  const folder = scratch();
  writeFileSync(join(folder, "test_slot.py"), /```python\n(.*?)```/s.exec(page)[1]);
  writeFileSync(join(folder, "conftest.py"), CONFTEST);
  writeFileSync(join(folder, "busway"), `#!/bin/sh\nexec ${BUSWAY} "$@"\n`, { mode: 0o755 });
  writeFileSync(join(folder, "pytest"), '#!/bin/sh\nexec /usr/bin/python3 -m pytest -s -p no:cacheprovider "$@"\n', {
    mode: 0o755,
  });
  const env = { BUSWAY_SERVER: address, PATH: `${folder}:${process.env["PATH"]}` };
  const [plain, withCleanup] = page.match(/^busway reserve .* -- pytest$/gm);
  const job = (line: string) => start("sh", ["-c", `exec ${line}`], env, folder);
  const query = await startPrometheus(scratch(), server.metricsAddress);

  const killed = job(withCleanup);
  await killed.printed(new RegExp(`found 0 in ${SLOT0}\nready`));
  const paused = job(plain);
  await paused.printed(new RegExp(`found 0 in ${SLOT1}\nready`));
  const third = job(plain);
  await third.printed(/number 1 in line/, "stderr");

  const pids = withDescendants(paused.child.pid);
  for (const pid of pids) process.kill(pid, "SIGSTOP");
  const resume = () => pids.splice(0).map((pid) => process.kill(pid, "SIGCONT"));
  onTestFinished(() => void resume());
  const pause = setTimeout(20_000);
  simulator().traffic.length = 0;

  killed.child.kill("SIGKILL");
  await third.printed(new RegExp(`found 0 in ${SLOT0}\nready`));
  expect(third.output.stderr).toMatch(/ended abnormally \(disconnected\)/);
  third.child.stdin.end("\n");
  expect(await third.exited).toMatchObject({ status: 0, stdout: expect.stringContaining("2 passed") });

  await pause;
  expect(await listed(other)).toMatchObject([{ paths: [SLOT1], silent: true }]);
  const answered = simulator().traffic.flatMap((one) => one.answered.flat());
  expect([answered.includes("i2c1/0/0x4a"), answered.filter((path) => path.startsWith(SLOT1))]).toEqual([true, []]);
  const scraped = (text: string) => vi.waitUntil(() => query(text), { timeout: 50_000, interval: 250 });
  expect(await scraped(`count(busway_reservation_expiry_timestamp_seconds{path="${SLOT1}"})`)).toBe("1");
  expect(await scraped('busway_reservations_total{ending="disconnected"}')).toBe("1");

  paused.child.stdin.end("\n");
  resume();
  expect(await paused.exited).toMatchObject({ status: 0, stdout: expect.stringContaining("2 passed"), stderr: "" });
  expect((await other.reserve(SLOT1, { waitMs: 0 })).previous).toMatchObject([{ ending: "released" }]);
});
