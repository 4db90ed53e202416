import { expect, test } from "vitest";
import { sharedWire } from "../rigs/wire/shared.js";
import { wireBoard } from "../rigs/wire/wire.js";
import { boardOf, startRack } from "../support/rack.js";
import { python, shell } from "./support.js";

const chip = (value: number) => ({ part: "widget", sim: { registers: { "0x00": [value] } } });
const BOARD = boardOf({
  "i2c1/0/0x10": chip(1),
  "i2c1/0/0x72": "pca9548",
  "i2c1/0/0x72/0/0x20": chip(20),
  "i2c1/0/0x72/1/0x20": chip(21),
  "i2c1/0/0x72/2/0x22": chip(22),
  "i2c1/0/0x72/3/0x74": "pca9544",
  "i2c1/0/0x72/3/0x74/0/0x20": chip(30),
  "i2c1/0/0x72/3/0x74/3/0x20": chip(33),
  "i2c1/0/0x44": "ltc4306",
  "i2c1/0/0x44/2/0x20": chip(42),
});
const CHIPS = `
chips = SMBus(1)
def read(address): return outcome(chips.read_byte_data, address, 0)
def select(mux, value): return outcome(chips.write_byte, mux, value)
`;

async function run(script: string, flags: string[] = []) {
  const rack = await startRack(BOARD);
  return { ...(await python(rack.address, CHIPS + script, { flags }).exited), traffic: rack.wire() };
}

test("eight scripts that each switch the mux themselves run at once with no wrong value", async () => {
  const wire = sharedWire();
  const { address } = await wire.serve(wireBoard());
  const scripts = Array.from({ length: 8 }, (_, index) => {
    const script = `
pause("ready")
seen = set()
for round in range(40):
    port = (${index} + round) % 8
    select(0x72, 1 << port)
    seen.add((chips.read_byte(0x72) == 1 << port, chips.read_byte_data(0x48, 0) - 4 * port, read(0x50) - port))
print(seen)`;
    return python(address, CHIPS + script);
  });
  await Promise.all(scripts.map(({ printed }) => printed(/ready/)));
  for (const { resume } of scripts) resume();
  for (const { exited } of scripts)
    expect(await exited).toEqual({ status: 0, stdout: "ready\n{(True, 10, 160)}\n", stderr: "" });
  expect(wire.transfers().filter(({ outcome }) => outcome !== "ok")).toEqual([]);
});

test("a selection reads back as written, however it was written, and sends nothing", async () => {
  const { stdout, traffic } = await run(`
print(chips.read_byte(0x72))
chips.write_byte_data(0x72, 0x01, 0x04)
print(chips.read_byte(0x72))
os.write(chips.fd, b"\\x80")
print(*os.read(chips.fd, 2))
reply = i2c_msg.read(0x72, 1)
chips.i2c_rdwr(i2c_msg.write(0x72, [0x30]), reply)
print(*reply)
chips.write_byte_data(0x44, 3, 0x40)
print(chips.read_byte_data(0x44, 3), chips.read_byte(0x44))`);
  expect([stdout, traffic]).toEqual(["0\n4\n128 128\n48\n64 64\n", []]);
});

test("a selection is shared by the command's processes, and by no later command", async () => {
  const { address } = await startRack(BOARD);
  expect((await shell(address, "i2cset -y 1 0x72 2 && i2cget -y 1 0x20 0").exited).stdout).toBe("0x15\n");
  expect(await shell(address, "i2cget -y 1 0x72; i2cget -y 1 0x20 0").exited).toMatchObject({
    status: 2,
    stdout: "0x00\n",
  });
});

test("each kind of mux routes by its own register, and one behind a closed port is absent but remembers", async () => {
  const { stdout, stderr } = await run(`
print(select(0x74, 0x04), read(0x20))
select(0x72, 0x08)
for value in (0x04, 0x03, 0x07):
    select(0x74, value)
    print(read(0x20), read(0x10))
select(0x72, 0)
chips.write_byte_data(0x44, 3, 0x40)
print(read(0x20))
chips.write_byte_data(0x44, 3, 0)
select(0x72, 0x08)
print(read(0x20))`);
  expect([stdout, stderr]).toEqual(["ENXIO ENXIO\n30 1\nENXIO 1\n33 1\n42\n33\n", ""]);
});

test("a selection that would make two devices answer fails, and so do they until the next", async () => {
  const { stdout, stderr } = await run(`
select(0x72, 0x01)
print(select(0x72, 0x03), chips.read_byte(0x72), read(0x20), read(0x10))
print(outcome(chips.write_byte_data, 0x44, 3, 0x40), read(0x20))
print(select(0x72, 0x02), read(0x20))`);
  expect(stdout).toBe("EADDRINUSE 1 EADDRINUSE 1\nEADDRINUSE EADDRINUSE\nNone 21\n");
  expect(stderr).toContain(
    "0x03 to i2c1/0/0x72 would make these answer together: i2c1/0/0x72/0/0x20, i2c1/0/0x72/1/0x20",
  );
});

test("with several ports selected, a transfer goes where its address is declared, and is never guessed", async () => {
  const { stdout, stderr } = await run(`
select(0x72, 0x06)
print(read(0x20), read(0x22), read(0x10), read(0x55))
print(outcome(chips.i2c_rdwr, i2c_msg.read(0x20, 1), i2c_msg.read(0x22, 1)))
print(outcome(chips.i2c_rdwr, i2c_msg.read(0x10, 1), i2c_msg.read(0x22, 1)))
print(outcome(chips.i2c_rdwr, i2c_msg.write(0x72, [1]), i2c_msg.read(0x20, 1)), chips.read_byte(0x72))`);
  expect(stdout).toBe("21 22 1 ENOTSUP\nENOTSUP\nNone\nENOTSUP 6\n");
  expect(stderr).toContain("nothing is declared at 0x55");
});

test("a mux above the bus's port cannot be written, even by force, and one under it can", async () => {
  const script = `
print(select(0x72, 1), outcome(chips.write_byte, 0x72, 1, force=True), select(0x74, 0x07), read(0x20), read(0x10))`;
  const { stdout, stderr, traffic } = await run(script, ["--bus", "1=i2c1/0/0x72/3"]);
  expect([stdout, stderr]).toEqual(["EBUSY EBUSY None 33 1\n", expect.stringContaining("[MUX_MANAGED]")]);
  expect(traffic).not.toContain("w@0x72:01");
});
