/** Completion in real shells, colour, and the tree's graph formats. */
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { GRAPHS } from "../../src/cli/output/tree-graph.js";
import { drawTree } from "../../src/cli/output/tree-text.js";
import { busway, CLI, scratch, start } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";

/** A folder with `busway` in it, and the environment that finds it there. */
function installed(server: string) {
  const folder = scratch();
  writeFileSync(join(folder, "busway"), `#!/bin/sh\nexec "${process.execPath}" "${CLI}" "$@"\n`, { mode: 0o755 });
  const env = {
    PATH: `${folder}:${process.env["PATH"]}`,
    BUSWAY_SERVER: server,
    HOME: folder,
    TERM: "xterm",
    NO_COLOR: "",
  };
  return { folder, env };
}

/** util-linux's `script` gives a command a terminal. */
function onTerminal(command: string, env: NodeJS.ProcessEnv, cwd: string) {
  return start("script", ["-qec", command, "/dev/null"], { ...env, SHELL: "/bin/sh" }, cwd);
}

const offered = async (server: string, line: string) =>
  (await busway(server, ["complete-line", "--", `busway ${line}`])).stdout.split("\n").filter(Boolean);

const SHELLS = {
  bash: ["bash --norc -i", "source <(busway completion bash)"],
  zsh: ["zsh -f -i", "autoload compinit; compinit -uD; source <(busway completion zsh)"],
};

test.each(Object.entries(SHELLS))("Tab completes in %s", async (_, [command = "", load]) => {
  const { address } = await startRack();
  const { folder, env } = installed(address);
  writeFileSync(join(folder, "rack.yaml"), "");
  const shell = onTerminal(command, env, folder);
  // Completion runs in a subshell, so this stand-in shows only the line that is entered.
  const echo = 'busway() { if [ "$1" = complete-line ]; then command busway "$@"; else echo "RAN $* END"; fi; }';
  shell.child.stdin.write(`${load}; ${echo}; echo READY$((1+1))\n`);
  await shell.printed(/READY2/);
  const lines = {
    "dpio wri\thost-r\th\t": "dpio write host-reset high",
    "tree --form\tm\t": "tree --format mermaid",
    [`--server ${address} get i2c1/0/0x72/1/0x4\t`]: `--server ${address} get i2c1/0/0x72/1/0x48`,
    "serve --board rack\t": "serve --board rack.yaml",
  };
  for (const [index, [keys, line]] of Object.entries(lines).entries()) {
    shell.child.stdin.write(`busway ${keys} ${index}\n`);
    expect((await shell.printed(new RegExp(`RAN (.*) ${index} END`)))[1]).toBe(line);
  }
  shell.child.stdin.write("exit\n");
  await shell.exited;
});

test("paths come a component at a time, with labels and pins", async () => {
  const { address } = await startRack();
  expect(await offered(address, "get i2c1")).toEqual(["i2c1", "i2c1/"]);
  expect(await offered(address, "scan -y 'i2c1/0/0x72/1")).toEqual(["i2c1/0/0x72/1", "i2c1/0/0x72/1/"]);
  expect(await offered(address, "eeprom read riser0-f")).toEqual(["riser0-fru"]);
  expect(await offered(address, "gpio get RISER_P")).toEqual(["RISER_PRESENT"]);
  expect(await offered(address, "comp")).toEqual(["completion"]);
});

test("a name that a shell would evaluate is never offered", async () => {
  const rack = await startRack(boardOf({}, undefined, { gpio: { sim0: { simulated: { pins: 4 } } } }));
  const names = ["P$(true)", "P`true`", "P;true", "PLAIN"];
  for (const [number, name] of names.entries()) {
    const { board } = rack.server;
    Object.assign(board.gpio.findPin(board.policy, `sim0/${number}`), { name });
  }
  expect((await busway(rack.address, "gpio list")).stdout).toContain("P$(true)");
  expect(await offered(rack.address, "gpio get P")).toEqual(["PLAIN"]);
});

test("completion is silent when the server is mute or gone", async () => {
  const mute = createServer((socket) => socket.on("error", () => {}).resume());
  onTestFinished(() => void mute.close());
  await new Promise<void>((resolve) => mute.listen(0, "127.0.0.1", resolve));
  for (const server of [`127.0.0.1:${(mute.address() as AddressInfo).port}`, `unix:${scratch()}/none`]) {
    expect(await busway(server, ["complete-line", "--", "busway get "])).toEqual({ status: 0, stdout: "", stderr: "" });
  }
});

test("colour needs a terminal, and NO_COLOR turns it off", async () => {
  const { address } = await startRack();
  const { folder, env } = installed(address);
  expect((await onTerminal("busway tree", env, folder).exited).stdout).toContain("\x1b[");
  const plain = [onTerminal("busway tree", { ...env, NO_COLOR: "1" }, folder).exited, busway(address, "tree", env)];
  for (const { stdout } of await Promise.all(plain)) {
    expect(stdout).toContain("pca9548");
    expect(stdout).not.toContain("\x1b");
  }
});

test("a graph has a node for everything in the tree", async () => {
  const { address } = await startRack(boardOf({ "i2c1/0/0x48": { part: "lm75", label: "inlet" } }));
  expect((await busway(address, "tree --format mermaid")).stdout.split("\n")).toEqual([
    "flowchart LR",
    '  n0[["i2c1<br>i2c, simulator"]]',
    '  n0 --- n1(["0"])',
    '  n1 --- n2["0x48 lm75<br>inlet"]',
    "",
  ]);
  const input = (await busway(address, "tree --format dot")).stdout;
  expect(execFileSync("dot", ["-Tplain"], { input, encoding: "utf8" }).match(/^edge n\d n\d/gm)).toEqual([
    "edge n0 n1",
    "edge n1 n2",
  ]);
  expect((await busway(address, "tree --format svg")).status).toBe(2);
});

test("text from the board stays text in a graph", async () => {
  const rack = await startRack(boardOf({ "i2c1/0/0x48": "lm75" }));
  const tree = await (await rack.connect()).tree();
  const odd = { ...tree, devices: tree.devices.map((device) => ({ ...device, label: 'a"]\\N<b>&lt;' })) };
  const svg = execFileSync("dot", ["-Tsvg"], { input: GRAPHS.dot(odd), encoding: "utf8" });
  expect(svg).toContain(">a&quot;]\\N&lt;b&gt;&amp;lt;</text>");
  expect(GRAPHS.mermaid(odd)).toContain('<br>a#34;#93;#92;N#60;b#62;#38;lt#59;"]');
});

test("the tree shows a port's bus number and a device's kernel driver", async () => {
  const rack = await startRack(boardOf({ "i2c1/0/0x48": "thing" }));
  const tree = await (await rack.connect()).tree();
  const ports = tree.ports.map((port) => ({ ...port, bus: 0 }));
  const devices = tree.devices.map((device) => ({ ...device, kernelDriver: "lm75" }));
  expect(drawTree(tree)).toContain("0x48 thing (no driver)");
  expect(drawTree({ ...tree, ports, devices })).toMatch(/0 \(bus 0\)\n.*0x48 thing \(kernel driver lm75\)$/);
});
