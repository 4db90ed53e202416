import { expect, test } from "vitest";
import { CLI, start, startCli } from "../support/process.js";
import { boardOf } from "../support/rack.js";
import { serveOnBmc } from "./setup.js";

const SOC = "/machine/soc/gpio";

const guest = serveOnBmc(
  boardOf(
    {
      "i2c4/0/0x20": { part: "max7310", label: "expander" },
      "i2c4/0/0x60": { part: "pca9552", label: "leds" },
    },
    { i2c4: { linux: 4 } },
    { gpio: { soc: { label: "1e780000.gpio" }, soc18: { linux: 1 } } },
  ),
);

async function succeed(command: string): Promise<string> {
  const { status, stdout, stderr } = await guest.cli(command);
  expect(status, stderr).toBe(0);
  return stdout;
}

/** QEMU discards a level that is written while the pin is still an input, so the first write only turns it round. */
async function drive(target: string, level: string): Promise<void> {
  await succeed(`gpio set ${target} output=${level}`);
  await succeed(`gpio set ${target} output=${level}`);
}

async function register(address: number, number: number): Promise<number> {
  return Number((await guest.bmc.shell(`/usr/sbin/i2cget -y 4 ${address} ${number}`)).output);
}

async function lineInfo(line: number): Promise<string> {
  return (await guest.bmc.shell(`gpioinfo gpiochip0 | grep -E "line +${line}:"`)).output;
}

const row = (name: string, value: string) => new RegExp(`^${name}\\s+r[ow]\\s+${value}\\s`, "m");

test("a chip can be declared by its label or by its number", async () => {
  expect(await succeed("gpio get soc/207")).toMatch(row("name", "line207"));
  // The device tree gives this pin to another function, and the refusal says which chip it is on.
  expect((await guest.cli("gpio get soc18/0")).stderr).toContain("line 0 of /dev/gpiochip1 is in use by the kernel");
});

test("edges made from outside reach dpio watch on the host", async () => {
  await succeed("dpio define soc/8 button --read");
  const watch = startCli(["--timeout=120s", "dpio", "watch", "button", "--json"], { BUSWAY_SERVER: guest.address });
  await watch.printed(/^.+\n/);
  await guest.bmc.set(SOC, "gpioB0", true);
  await watch.printed(/^(.+\n){2}/);
  await guest.bmc.set(SOC, "gpioB0", false);
  const [lines] = await watch.printed(/^(.+\n){3}/);
  const [first, rise, fall] = lines
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect([first, rise, fall]).toMatchObject([
    { kind: "level", level: "low" },
    { kind: "edge", level: "high" },
    { kind: "edge", level: "low", sequence: rise.sequence + 1 },
  ]);
  expect(new Date(fall.time).getTime()).toBeGreaterThanOrEqual(new Date(rise.time).getTime());
  // The events are the kernel's, and not the result of polling.
  expect((await guest.bmc.shell("cat /proc/interrupts")).output).toContain("busway");
});

test("a written output is seen from outside, and the line is kept until it is disabled", async () => {
  await drive("soc/9", "high");
  expect(await guest.bmc.get(SOC, "gpioB1")).toBe(true);
  await succeed("gpio set soc/9 output=low");
  expect(await guest.bmc.get(SOC, "gpioB1")).toBe(false);
  expect(await lineInfo(9)).toMatch(/"busway" +output/);
  await succeed("gpio set soc/9 output=disabled");
  expect(await lineInfo(9)).toMatch(/unused +input/);
});

test("looking at an output that someone else left does not change it", async () => {
  await guest.bmc.shell("gpioset gpiochip0 10=1; gpioset gpiochip0 10=1");
  expect(await succeed("gpio get soc/10")).toMatch(row("output", "high"));
  expect(await guest.bmc.get(SOC, "gpioB2")).toBe(true);
  expect(await lineInfo(10)).toMatch(/unused +output/);
});

test("a line that another process has is refused, naming it", async () => {
  await guest.bmc.shell("gpioset --mode=signal --background gpiochip0 11=0");
  const { status, stderr } = await guest.cli("gpio set soc/11 output=high");
  expect(status).toBe(1);
  expect(stderr).toContain('"gpioset"');
  await expect(guest.client.pin("soc/11").get()).rejects.toMatchObject({ reason: "KERNEL_OWNED" });
});

test("killing an exclusive owner puts the line at its safe value", async () => {
  await drive("soc/14", "high");
  await succeed("dpio define soc/14 reset --read --write --safe high");
  const script = `
    const { connect } = await import(process.argv[1]);
    const client = await connect(process.argv[2], { timeoutMs: 120_000 });
    const reset = await client.dpio("reset").open({ exclusive: true });
    await reset.write("low");
    console.log("in reset");
    process.stdin.resume();`;
  const sdk = new URL("../client/index.js", `file://${CLI}`).href;
  const owner = start(process.execPath, ["--input-type=module", "-e", script, sdk, guest.address]);
  await owner.printed(/in reset/);
  expect(await guest.bmc.get(SOC, "gpioB6")).toBe(false);
  owner.child.kill("SIGKILL");
  await expect.poll(() => guest.bmc.get(SOC, "gpioB6"), { timeout: 120_000 }).toBe(true);
});

test("a MAX7310's pin can be driven and read, as i2cget confirms", async () => {
  const [INPUT, OUTPUT, DIRECTION] = [0, 1, 3];
  for (const [level, bit] of [
    ["high", 0x04],
    ["low", 0],
  ] as const) {
    await drive("expander/2", level);
    expect(await register(0x20, DIRECTION)).toBe(0xfb);
    expect((await register(0x20, OUTPUT)) & 0x04).toBe(bit);
    expect((await register(0x20, INPUT)) & 0x04).toBe(bit);
    expect(await succeed("gpio get expander/2")).toMatch(row("input", level));
  }
  await succeed("gpio set expander/2 output=disabled");
  expect(await register(0x20, DIRECTION)).toBe(0xff);
});

test("a PCA9552's pin can be pulled low, let go and read, as i2cget confirms", async () => {
  const [INPUT1, SELECTOR2] = [1, 8];
  await succeed("gpio set leds/9 output=low");
  expect(await register(0x60, SELECTOR2)).toBe(0x51);
  // In QEMU the input of a pin that is pulled low reads as 1, so the register is the reference.
  const level = async () => ((await register(0x60, INPUT1)) & 0x02 ? "high" : "low");
  const pulled = await level();
  expect(await succeed("gpio get leds/9")).toMatch(row("input", pulled));
  await succeed("gpio set leds/9 output=disabled");
  expect(await register(0x60, SELECTOR2)).toBe(0x55);
  expect(await level()).not.toBe(pulled);
  expect(await succeed("gpio get leds/9")).toMatch(row("input", await level()));
  expect((await guest.cli("gpio set leds/9 output=high")).status).toBe(1);
});
