import { describe, expect, test } from "vitest";
import { buildProgram, GROUPS } from "../../src/cli/program.js";
import { busway, scratchFile, serve, startCli } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";

const BOARD = boardOf({
  "i2c1/0/0x20": { part: "widget", label: "chip", sim: { registers: { 0: [2, 0x41, 0x42, 0xff] } } },
  "i2c1/0/0x70": { part: "pca9543", label: "riser" },
  "i2c1/0/0x70/1/0x48": { part: "widget", label: "far" },
});

/** One rack for each run, since commands change it. */
async function run(args) {
  const rack = await startRack(BOARD);
  return { ...(await busway(rack.address, args)), wire: rack.wire().filter((line) => !line.startsWith("w@0x70:0")) };
}

test.each([
  [
    "tree",
    /└── 0x70 pca9543 "riser"\n +├── 0\n +└── 1\n +└── 0x48 widget "far" \(no driver\)/,
    { devices: { length: 3 } },
  ],
  ["controller list", /^i2c1 +i2c +1 +simulator$/m, [{ name: "i2c1" }]],
  ["controller get i2c1 speed", /^speed .* rw +100000 +100000,400000,1000000 +100000$/m, [{ value: 100_000 }]],
  ["controller set i2c1 speed=400k", /^speed: +400000$/m, { value: 400_000 }],
  ["port list riser", /^i2c1\/0\/0x70\/1 +i2c1\/0\/0x70 +1 +-$/m, [{ deviceCount: 0 }, { deviceCount: 1 }]],
  ["mux list", /^i2c1\/0\/0x70 +pca9543 +riser +0,1 +unknown$/m, [{ mux: { state: "unknown" } }]],
  ["device list riser/1", /^i2c1\/0\/0x70\/1\/0x48 +widget +far +- +0x48$/m, [{ label: "far" }]],
  ["device add riser/0/0x48 widget --label new", /^added i2c1\/0\/0x70\/0\/0x48 /, { label: "new" }],
  ["device add riser/0/0x50 at24c04 --dry-run", /would take 0x50, 0x51/, { fits: true }],
  ["device remove far", /^removed i2c1\/0\/0x70\/1\/0x48/, { label: "far" }],
  [
    "map i2c1/0",
    /^40: ( - ){8}1v ( - ){7}\n.*@ local/ms,
    [{ use: "local" }, { address: 0x48, use: "downstream", count: 1 }, { use: "local" }],
  ],
  ["map i2c1/0 0x48", /far +downstream +declared/, [{ device: { label: "far" } }]],
  [
    "scan riser/1",
    /^20: 20\^(-- ){15}\n.*^40: (-- ){8}48 .*answers from upstream/ms,
    expect.arrayContaining([expect.objectContaining({ address: 0x48, result: "found" })]),
  ],
  ["get chip 1 w", /^0x4241\n$/, { path: "chip", value: 0x4241 }],
  ["set -r chip 1 7", /^Value 0x07 written, readback matched\n$/, { value: 7, readback: 7 }],
  ["dump -r 0-3 chip", /^00: 02 41 42 ff +\?AB\. +$/m, { first: 0, values: [2, 0x41, 0x42, 0xff] }],
  ["transfer chip w1 1 r2", /^0x41 0x42\n$/, { reads: [[0x41, 0x42]] }],
  ["locks", /^i2c1 +free/m, [{ controller: "i2c1", waiters: [] }]],
])("busway %s prints text, or JSON", async (args, text, json) => {
  const [plain, structured] = await Promise.all([run(args), run(`${args} --json`)]);
  expect(plain).toMatchObject({ status: 0, stderr: "", stdout: expect.stringMatching(text) });
  expect(structured).toMatchObject({ status: 0, stderr: "" });
  expect({ json: JSON.parse(structured.stdout) }).toMatchObject({ json });
});

test.each([
  ["get chip", "0x02", ["r@0x20:1"]],
  ["get -y i2c1 0x20 1", "0x41", ["w@0x20:01 r@0x20:1"]],
  ["get i2c1/0 32 1 c", "0x41", ["w@0x20:01", "r@0x20:1"]],
  ["get chip 0 s", "0x41 0x42", ["w@0x20:00 r@0x20:?"]],
  ["get chip 1 i 3", "0x41 0x42 0xff", ["w@0x20:01 r@0x20:3"]],
  ["set chip 5", "", ["w@0x20:05"]],
  ["set chip 5 0x1234 w", "", ["w@0x20:053412"]],
  ["set chip 5 1 2 s", "", ["w@0x20:05020102"]],
  ["set chip 5 1 2 i", "", ["w@0x20:050102"]],
  ["set -m 0x0f chip 1 0xa5", "", ["w@0x20:01 r@0x20:1", "w@0x20:0145"]],
  ["transfer i2c1/0 w4@0x20 0x10 0xfe+ r1", "0x00", ["w@0x20:10feff00 r@0x20:1"]],
])("busway %s takes its operands as i2c-tools does", async (args, printed, wire) => {
  expect(await run(args)).toEqual({ status: 0, stderr: "", stdout: printed && `${printed}\n`, wire });
});

test.each([
  ["get i2c1/0/0x21 0", 1, /ADDRESS_NACK/],
  ["dump -r 0-1 i2c1/0/0x21", 1, /0x21/],
  ["get i2c1/0/0xa0 0", 1, /did you mean 0x50/],
  ["set riser 1", 1, /MUX_MANAGED/],
  ["device add i2c1/0/0x48 widget", 1, /"far".*ADDRESS_IN_USE/],
  ["break 123", 1, /NOT_FOUND/],
  ["tre", 2, /tree/],
  ["get", 2, /missing/],
  ["get chip 256", 2, /register/],
  ["get chip 0 x", 2, /not a mode/],
  ["set chip 0 256", 2, /value/],
  ["set chip 0 1 2", 2, /too many/],
  ["transfer chip w2 1", 2, /needs 2 bytes/],
  ["tree --timeout soon", 2, /not a time/],
  ["lock i2c1", 2, /COMMAND/],
  ["serve --simulate --tls-key key.pem", 2, /--tls-cert/],
])("busway %s exits with %i", async (args, status, message) => {
  const result = await run(args);
  expect(result).toMatchObject({ status, stderr: expect.stringMatching(message) });
  expect(result.stderr).not.toMatch(/^\s+at /m);
  expect(result.wire.filter((line) => !line.endsWith("NACK"))).toEqual([]);
});

test("with --json, a failure is JSON too", async () => {
  const { status, stdout } = await run("--json get i2c1/0/0x21 0");
  expect([status, JSON.parse(stdout)]).toMatchObject([
    1,
    { error: { reason: "ADDRESS_NACK", path: "i2c1/0/0x21", wireTouched: true } },
  ]);
});

test("watch prints each change until it is interrupted", async () => {
  const rack = await startRack(BOARD);
  const watch = startCli(["watch", "--server", rack.address]);
  await watch.printed(/far/);
  await (await rack.connect()).removeDevice("far");
  await watch.printed(/^removed i2c1\/0\/0x70\/1\/0x48 widget$/m);
  watch.child.kill("SIGINT");
  expect(await watch.exited).toMatchObject({ status: 0, stderr: "" });
});

describe("serve", () => {
  test.each(["SIGTERM", "SIGINT"])("serves until %s, and then tells its holders and exits", async (signal) => {
    const server = await serve(["--board", scratchFile("board.json", BOARD)]);
    const holder = startCli(["lock", "--server", server.address, "i2c1", "--", "sh", "-c", "echo held; exec cat"]);
    await holder.printed(/held/);
    server.child.kill(signal);
    expect(await server.exited).toEqual({ status: 0, stdout: `listening on ${server.address}\n`, stderr: "" });
    expect(await holder.exited).toMatchObject({ status: 1, stderr: expect.stringContaining("shutting down") });
    expect(await busway(server.address, "tree")).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(server.address),
    });
  });

  test("does not start on a wrong board file", async () => {
    const board = scratchFile("board.yaml", "version: 1\ncontrolers: {}\n");
    expect(await startCli(["serve", "--board", board, "--listen", "127.0.0.1:0"]).exited).toMatchObject({
      status: 1,
      stdout: "",
      stderr: expect.stringContaining("board.yaml:2: "),
    });
  });
});

describe("help", async () => {
  const walk = (command, words = []) => [
    [words.join(" "), command],
    ...command.commands
      .filter((sub) => command.createHelp().visibleCommands(command).includes(sub))
      .flatMap((sub) => walk(sub, [...words, sub.name()])),
  ];

  test.each(walk(await buildProgram()))("for busway %s has an example of that command", (words, command) => {
    let help = "";
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help).toMatch(new RegExp(`^Examples?:\\n(.*\\n)*?.*busway ${words}`, "m"));
    expect(help).toContain("--json");
  });

  test.each(GROUPS.map(([words]) => [words]))("for %j loads those commands and no others", async (words) => {
    for (const word of words) {
      const { commands } = await buildProgram(["--json", "--server", "tree", "--token=get", word, "dump"]);
      expect(
        commands
          .map((command) => command.name())
          .filter((name) => name !== "complete-line")
          .sort(),
      ).toEqual([...words].sort());
    }
  });

  test("needs no server, and is no failure", async () => {
    expect(await startCli(["device", "add", "--help"]).exited).toMatchObject({
      status: 0,
      stdout: expect.stringContaining("Examples:"),
    });
  });
});
