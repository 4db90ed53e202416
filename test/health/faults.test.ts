/** A latched fault is evidence. However a look is interrupted, it must still be there afterwards. */
import { expect, test } from "vitest";
import { bindingOf } from "../../src/server/drivers/driver.js";
import { deviceOf, REGULATOR, skipRests } from "../drivers/pmbus-device.js";

const [PAGE, STATUS_WORD, STATUS_CML, INVALID_COMMAND, UNKNOWN_COMMAND] = [0x00, 0x79, 0x7e, 0x80, 0xd0];
type Device = Awaited<ReturnType<typeof deviceOf>>;

const look = ({ use }: Device) => use((io) => bindingOf(io.device).sensors.inspect(io));

/** @param refused The numbers of the transfers that the part is too busy for. */
async function lookWhileBusy(device: Device, refused: number[]) {
  let count = 0;
  device.simulator.intercept = () => (refused.includes(count++) ? "nack" : undefined);
  await look(device).catch(() => {});
  device.simulator.intercept = undefined;
}

/** Raises the fault, on a page if the part has them, and says whether the look left all as it was. */
async function survives(device: Device, page: number | undefined, refused: number[]) {
  const read = (command: number) => device.use((io) => io.readByte(command));
  const select = (number?: number) => page !== undefined && device.use((io) => io.writeByte(PAGE, number));
  await select(page);
  await read(UNKNOWN_COMMAND).catch(() => {});
  await select(0);
  await lookWhileBusy(device, refused);
  if (page !== undefined && (await read(PAGE)) !== 0) return false;
  await select(page);
  return (await read(STATUS_CML)) === INVALID_COMMAND;
}

/** At each point in the status of two pages, and in the first readings. */
const REFUSALS = [[0], [0, 1], [0, 2]].flatMap((pattern) =>
  Array.from({ length: 19 }, (_, at) => pattern.map((one) => one + at)),
);

test.each([
  ["only STATUS_BYTE", { part: "pmbus", sim: { lacks: [0x79] } }, undefined],
  ["a fault on page 0", REGULATOR, 0],
  ["a fault on page 1", REGULATOR, 1],
])("a part with %s keeps its fault and its page although it is busy at any point", async (_, declaration, page) => {
  skipRests();
  const known = await deviceOf(declaration);
  for (const refused of REFUSALS) {
    expect(await survives(await deviceOf(declaration), page, refused), `first look: ${refused}`).toBe(true);
    await look(known);
    expect(await survives(known, page, refused), `later look: ${refused}`).toBe(true);
  }
});

test("a part that is busy once is not left with a fault that the look raised", async () => {
  skipRests();
  const whole = await deviceOf(REGULATOR);
  await look(whole);
  const transfers = whole.wire().length;
  for (let at = 0; at < transfers; at++) {
    const device = await deviceOf(REGULATOR);
    await lookWhileBusy(device, [at]);
    expect((await look(device)).alarms, `transfer ${at}`).toEqual([]);
  }
});

test.each(["pmbus", "isl69260"])(
  "a %s that was once too busy for STATUS_WORD still shows its high byte",
  async (part) => {
    skipRests();
    const device = await deviceOf({ part, sim: { commands: { "0x7c": 0x20 } } });
    await look(device);
    for (const times of [1, 0]) {
      device.refuse(STATUS_WORD, times);
      expect((await look(device)).alarms).toContainEqual(expect.objectContaining({ name: "page0-input-uv-warn" }));
    }
  },
);
