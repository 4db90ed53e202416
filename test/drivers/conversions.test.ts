/** Register contents and the values that they stand for, fed straight to the drivers. */
import { expect, test } from "vitest";
import { toAddress } from "../../src/common/address.js";
import { hex } from "../../src/common/text.js";
import { findDriver } from "../../src/server/drivers/table.js";

const TMP421_ENABLES = 0x0a;
const TMP432_OPEN_DIODES = 0x1b;
const TMP432_REMOTE_2 = 0x23;

/** `registers` gives each register's bytes in wire order, as one big-endian number. */
function decode(part: string, registers: Record<number, number>, settings = {}) {
  const sensors = findDriver([part])?.driver.bind(part, toAddress(0x48), settings).sensors;
  if (!sensors || !("transfers" in sensors)) throw new Error(`${part} has no fixed list of transfers`);
  const replies = sensors.transfers.map((transfer) => {
    const value = (transfer.kind === "smbus" && registers[transfer.command]) || 0;
    return transfer.kind === "smbus" && transfer.protocol === "read-word"
      ? Uint8Array.of(value >> 8, value)
      : Uint8Array.of(value);
  });
  return Object.fromEntries(
    sensors.decode(replies).map((one) => [one.name, "value" in one ? one.value : one.error.reason]),
  );
}

// biome-ignore format: a table of words, each with its temperature
const NINE_BITS = [[0x7d00, 125], [0x1900, 25], [0x0080, 0.5], [0x0000, 0], [0xff80, -0.5], [0xe700, -25], [0xc900, -55], [0x197f, 25]];
// biome-ignore format: a table of words, each with its temperature
const TWELVE_BITS = [[0x7ff0, 127.9375], [0x6400, 100], [0x4b00, 75], [0x0040, 0.25], [0xffc0, -0.25], [0xe700, -25], [0xc900, -55]];
// biome-ignore format: a table of words, each with its temperature
const DDR5 = [[0x7004, 71], [0xd007, 125], [0x5005, 85], [0x0400, 0.25], [0xfc1f, -0.25], [0xf01f, -1], [0x701e, -25], [0x801d, -40]];

// biome-ignore format: a table of words, each with its temperature
test.each([
  ["lm75", 0, NINE_BITS],
  ["lm75a", 0, NINE_BITS],
  ["lm75b", 0, [[0x7f00, 127], [0x7ee0, 126.875], [0x0020, 0.125], [0xffe0, -0.125], [0xc920, -54.875]]],
  ["tmp75", 0, TWELVE_BITS],
  ["tmp105", 0, TWELVE_BITS],
  ["tmp175", 0, TWELVE_BITS],
  ["tmp275", 0, TWELVE_BITS],
  ["tmp112", 0, [...TWELVE_BITS, [0x4b01, 150], [0x4001, 128], [0x0021, 0.25], [0xf381, -25], [0xe481, -55]]],
  ["lm76", 0, [[0x4100, 130], [0x0c80, 25], [0x0c87, 25], [0x0008, 0.0625], [0xfff8, -0.0625], [0xf380, -25], [0xe480, -55]]],
  ["lm77", 0, [[0x0820, 130], [0x07d0, 125], [0x0190, 25], [0x000f, 0.5], [0xfff8, -0.5], [0xfe70, -25], [0xfc90, -55]]],
  ["jc42", 5, [[0x07d0, 125], [0xc190, 25], [0x0001, 0.0625], [0x1fff, -0.0625], [0x3ec0, -20], [0x1c90, -55]]],
  ["ts5110", 0x31, DDR5],
  ["ts5111", 0x31, DDR5],
  ["ts5211", 0x31, DDR5],
])("%s", (part, register, table) => {
  for (const [word = 0, temp] of table)
    expect(decode(part, { [register]: word }), hex(word, 4)).toEqual({ temp });
});

// biome-ignore format: a table of words, each with its temperature
const EXTENDED = [[0x0000, -64], [0x0e00, -50], [0x3f00, -1], [0x4000, 0], [0x5980, 25.5], [0xbf00, 127], [0xff00, 191]];

// biome-ignore format: a table of words, each with its temperature
test.each([
  ["tmp401", 0x03, [[0x0000, 0], [0x0100, 1], [0x1910, 25.0625], [0x7ff0, 127.9375]]],
  ["tmp411", 0x03, [[0x6400, 100]]],
  ["tmp431", 0x03, [[0x6400, 100]]],
  ["tmp435", 0x03, [[0x6400, 100]]],
  ["tmp421", 0x09, [[0xc000, -64], [0xce00, -50], [0xe700, -25], [0xff00, -1], [0xfff0, -0.0625], [0x1910, 25.0625], [0x7f00, 127]]],
])("%s, in both of its ranges", (part, configuration, standard) => {
  for (const [range, table] of [
    [0, standard],
    [0x04, EXTENDED],
  ] as const) {
    for (const [word = 0, value] of table) {
      expect(decode(part, { [configuration]: range, [TMP421_ENABLES]: 0x1c, 0: word, 1: word }), hex(word, 4)).toEqual({
        local: value,
        remote1: value,
      });
    }
  }
});

test("an open diode, a disabled channel or a part that is shut down gives no value", () => {
  expect(decode("tmp431", { 0: 0x1900, 2: 0x04 })).toEqual({ local: 25, remote1: "DEVICE_FAULT" });
  expect(decode("tmp432", { 0: 0x1900, [TMP432_OPEN_DIODES]: 0x02, [TMP432_REMOTE_2]: 0x3200 })).toEqual({
    local: 25,
    remote1: "DEVICE_FAULT",
    remote2: 50,
  });
  expect(decode("tmp423", { [TMP421_ENABLES]: 0x5c, 0: 0x1900, 1: 0x0001, 3: 0x3200 })).toEqual({
    local: 25,
    remote1: "DEVICE_FAULT",
    remote2: "DEVICE_FAULT",
    remote3: 50,
  });
  expect(decode("tmp422", { [TMP421_ENABLES]: 0x1c, 0: 0x1900, 1: 0x3200 }, { unused: ["remote2"] })).toEqual({
    local: 25,
    remote1: 50,
  });
  expect(decode("tmp401", { 3: 0x40 })).toEqual({ local: "DEVICE_FAULT", remote1: "DEVICE_FAULT" });
});

test.each([
  // 10 A through 2 mΩ on a 11.98 V bus, and the same in reverse.
  ["ina219", { 0: 0x019f, 1: 0x07d0, 2: 0x5d98 }, 10],
  ["ina219", { 0: 0x399f, 1: 0xf830, 2: 0x5d9a }, -10],
  ["ina226", { 0: 0x4127, 1: 0x1f40, 2: 0x2570 }, 10],
  ["ina230", { 0: 0x4127, 1: 0x8300, 2: 0x2570 }, -40],
])("%s", (part, registers, current) => {
  expect(decode(part, registers, { "shunt-ohms": 0.002 })).toEqual({
    voltage: 11.98,
    current,
    power: expect.closeTo(11.98 * current, 9),
  });
});

test("a current that is clipped, stale or has no shunt value is an error, not a guess", () => {
  const none = { voltage: 11.98, current: "DEVICE_FAULT", power: "DEVICE_FAULT" };
  expect(decode("ina219", { 0: 0x019f, 1: 0x0fa0, 2: 0x5d98 }, { "shunt-ohms": 0.002 })).toEqual(none);
  expect(decode("ina226", { 0: 0x4126, 1: 0x1f40, 2: 0x2570 }, { "shunt-ohms": 0.002 })).toEqual(none);
  expect(decode("ina226", { 0: 0x4127, 1: 0x1f40, 2: 0x2570 })).toEqual(none);
});
