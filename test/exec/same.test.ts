/** A program on the modelled wire, and under exec with the server on that wire, must print the same and send the same. */
import { join } from "node:path";
import { expect, test } from "vitest";
import { type WireOptions, wireBoard, wireEnv } from "../rigs/wire/wire.js";
import { sent, TABLE, TOOLS } from "../support/i2c-tools.js";
import { scratch, scratchFile, serve, start } from "../support/process.js";
import { compile, PROGRAMS, PYTHON, startExec, WITH_TOOLS } from "./support.js";

type Command = readonly string[];

/** A program that runs directly has a fresh wire. Through exec, it has the server's. */
async function onWire(wire: WireOptions, count: number, devices: object = {}) {
  const [ownLog, serverLog] = [join(scratch(), "log"), join(scratch(), "log")];
  const buses = Array.from({ length: count }, (_, index) => index + 1);
  const controllers = Object.fromEntries(buses.map((bus) => [`i2c${bus}`, { linux: bus }]));
  const board = scratchFile("board.json", { version: 1, controllers, devices });
  const { address } = await serve(["--board", board], wireEnv({ ...wire, hz: 0, log: serverLog }));
  const traffic = (log: string) => buses.flatMap((bus) => [`bus ${bus}`, ...sent(log, bus)]);
  return {
    async directly([program = "", ...args]: Command) {
      const result = await start(program, args, { ...wireEnv({ ...wire, hz: 0, log: ownLog }), ...WITH_TOOLS }).exited;
      return { ...result, sent: traffic(ownLog) };
    },
    async throughExec(command: Command) {
      const result = await startExec(address, command).exited;
      return { ...result, stderr: result.stderr.replace(/^busway: there is no .*\n/m, ""), sent: traffic(serverLog) };
    },
  };
}

// The dumps make over a thousand transfers, one at a time, which is slow on a busy machine.
test.each(TABLE)("i2c-tools: %s", { timeout: 180_000 }, async (_, options, lines) => {
  const wire = await onWire(options, lines.length);
  const script = lines.map((line, index) => {
    const run = line.replace("N", String(index + 1)).replace(/^\w+/, (name) => TOOLS[name as keyof typeof TOOLS]);
    return `${run} 2>&1; echo "${run}: $?"`;
  });
  const command = ["sh", "-fc", script.join("\n")];
  const wanted = await wire.directly(command);
  expect(wanted.sent.length).toBeGreaterThan(1.5 * lines.length);
  expect(await wire.throughExec(command)).toEqual(wanted);
});

test.each([
  ["dynamically", []],
  ["statically", ["-static"]],
])("a C program, linked %s", async (_, flags) => {
  const wire = await onWire({}, 1);
  const wanted = await wire.directly([compile("traffic")]);
  expect(wanted).toMatchObject({ status: 0, stdout: expect.stringContaining("read word: 0\n0006\n") });
  expect(await wire.throughExec([compile("traffic", ...flags)])).toEqual(wanted);
});

/** The server switches declared muxes when it needs to, and the program's own use of them stays private. */
const deviceTraffic = <T extends { sent: string[] }>(run: T): T => ({
  ...run,
  sent: run.sent.filter((transfer) => !/@7[23]/.test(transfer)),
});

test.each([
  ["python3-smbus2", [PYTHON, join(PROGRAMS, "smbus2_traffic.py")], "read_word_data (73, 0) 32799"],
  ["the i2c-bus package", [process.execPath, join(PROGRAMS, "i2c-bus-traffic.cjs")], "\n32786\n"],
])("%s", async (_, command, sensorBehindMux) => {
  const wire = await onWire({}, 1, wireBoard().devices);
  const wanted = deviceTraffic(await wire.directly(command));
  expect(wanted).toMatchObject({ status: 0, stdout: expect.stringContaining(sensorBehindMux) });
  expect(deviceTraffic(await wire.throughExec(command))).toEqual(wanted);
});

test("an adapter that speaks only SMBus has its own functions, and refuses plain transfers", async () => {
  const wire = await onWire({ adapter: "i801" }, 1);
  const plain = `${PYTHON} -c 'import os; os.read(os.open("/dev/i2c-1", os.O_RDWR), 1)'`;
  const command = [
    "sh",
    "-c",
    `i2cdetect -F 1 | tail -n +2; i2cget -y 1 0x60 0x88 w; i2ctransfer -y 1 r1@0x54; ${plain}`,
  ];
  const wanted = await wire.directly(command);
  expect(wanted.stderr).toContain("Operation not supported");
  expect(await wire.throughExec(command)).toEqual(wanted);
});
