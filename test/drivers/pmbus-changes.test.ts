/** PMBus devices that fail, mend and are swapped. No value may be wrong, and no reading may vanish without a word. */
import { beforeEach, describe, expect, test, vi } from "vitest";
import { deviceOf, READINGS, REGULATOR, skipRests, stopNow } from "./pmbus-device.js";

beforeEach(stopNow);

const supply = (sim: object = {}, more: object = {}) => ({
  part: "pmbus",
  ...more,
  sim: { vin: 48, vout: [12], iout: [6], temperatures: [30, 55], lacks: [0x89, 0x96, 0x97], ...sim },
});
const WHOLE = { vin: 48, temp1: 30, temp2: 55, vout0: 12, iout0: 6 };
const { temp2: _, ...WITHOUT_TEMP2 } = WHOLE;

describe("a swapped supply", () => {
  test("gives a reading that the old one lacked within five seconds, although nothing showed the swap", async () => {
    const device = await deviceOf(supply({ temperatures: [30] }));
    expect(await device.read()).toEqual(WITHOUT_TEMP2);
    await device.swapFor(supply());
    vi.advanceTimersByTime(5000);
    expect(await device.read()).toEqual(WHOLE);
  });

  test("is asked afresh at once if it was seen to be absent", async () => {
    const device = await deviceOf(supply({ temperatures: [30] }));
    await device.read();
    device.chip.present = false;
    await expect(device.read()).rejects.toMatchObject({ reason: "ADDRESS_NACK" });
    await device.swapFor(supply());
    device.chip.present = true;
    expect(await device.read()).toEqual(WHOLE);
  });

  test.each([
    ["a NACK", {}, "DATA_NACK"],
    ["zero", { "answers-zero": true }, "DEVICE_FAULT"],
    ["all ones", { "all-ones": true }, "DEVICE_FAULT"],
  ])("that declines a reading with %s has it reported as lost, and then left out", async (_, manner, reason) => {
    const device = await deviceOf(supply());
    await device.read();
    await device.swapFor(supply({ temperatures: [30], serial: "000124", ...manner }));
    // However long after the swap the next sweep comes, it reports the loss.
    vi.advanceTimersByTime(reason === "DATA_NACK" ? 60_000 : 0);
    expect(await device.read()).toEqual({ ...WHOLE, temp2: reason });
    vi.advanceTimersByTime(3000);
    expect(await device.read()).toEqual(WITHOUT_TEMP2);
  });

  test("is never read in the format of one that had no VOUT_MODE", async () => {
    const device = await deviceOf(supply({ lacks: [0x20] }));
    expect(await device.read()).toMatchObject({ vin: 48 });
    await device.swapFor(supply({ commands: { "0x20": 0x40 } }));
    expect(await device.read()).toMatchObject({ vin: "UNSUPPORTED" });
  });

  test.each([{}, { "all-ones": true }, { "answers-zero": true }])(
    "with fewer pages gives its own, and errors for the rest (%j)",
    async (manner) => {
      const device = await deviceOf(REGULATOR);
      await device.read();
      await device.swapFor({ ...REGULATOR, pages: 1, sim: { ...REGULATOR.sim, ...manner } });
      expect(await device.read()).toEqual({ ...READINGS, vout1: "DEVICE_FAULT", iout1: "DEVICE_FAULT" });
      await device.swapFor(REGULATOR);
      vi.advanceTimersByTime(5000);
      expect(await device.read()).toEqual(READINGS);
    },
  );
});

describe("a reading that stops", () => {
  test("stays an error for as long as the part is the same, and comes back by itself", async () => {
    const device = await deviceOf(supply());
    await device.read();
    device.refuse(0x8e);
    for (let sweep = 0; sweep < 4; sweep++) {
      expect(await device.read()).toEqual({ ...WHOLE, temp2: "ADDRESS_NACK" });
      vi.advanceTimersByTime(60_000);
    }
    device.refuse(0x8e, 0);
    expect(await device.read()).toEqual(WHOLE);
  });

  test("is an error when a fan is pulled out", async () => {
    const device = await deviceOf(supply({ fans: [4800, 4800] }));
    await device.read();
    await device.use((io) => io.writeByte(0x3a, 0x80));
    expect(await device.read()).toEqual({ ...WHOLE, fan1: 4800, fan2: "DEVICE_FAULT" });
  });

  test("is an error when a reset ends an adm1272's sampling, but not when that is asked for", async () => {
    const declaration = { part: "adm1272", "shunt-ohms": 0.001 };
    const device = await deviceOf(declaration);
    await device.control("start-sampling", { temperature: "on" });
    await device.read();
    await device.control("start-sampling", { temperature: "off" });
    expect(await device.read()).not.toHaveProperty("temp1");
    await device.swapFor(declaration);
    expect(await device.read()).toMatchObject({ vout0: "DEVICE_FAULT" });
  });

  test("is an error when a max34451's channel or sensor is turned off", async () => {
    const device = await deviceOf({ part: "max34451", sim: { vout: [12, 5], temperatures: [30, 40] } });
    await device.read();
    await device.swapFor({ part: "max34451", sim: { vout: [12], temperatures: [30] } });
    expect(await device.read()).toEqual({ vout0: 12, vout1: "DEVICE_FAULT", temp1: 30, temp2: "DEVICE_FAULT" });
  });

  test("is not asked for if it is declared unused", async () => {
    const device = await deviceOf(supply({}, { unused: ["temp2"] }));
    expect(await device.read()).toEqual(WITHOUT_TEMP2);
    expect(device.wire()).not.toContain("w:8e r:2");
  });
});

describe("in its first sweep", () => {
  test.each([
    ["timeout", "BUS_TIMEOUT"],
    ["arbitration-lost", "ARBITRATION_LOST"],
  ] as const)("a %s is an error on that reading alone, which is asked for again next time", async (fault, reason) => {
    const device = await deviceOf(supply());
    device.simulator.intercept = ([first]) => (first?.kind === "write" && first.data[0] === 0x8d ? fault : undefined);
    expect(await device.read()).toEqual({ ...WHOLE, temp1: reason });
    device.simulator.intercept = undefined;
    expect(await device.read()).toEqual(WHOLE);
  });

  test("a supply that is not ready gives errors, and no temperature of -0.5", async () => {
    const ones = Object.fromEntries(["0x88", "0x8b", "0x8c", "0x8d", "0x8e"].map((command) => [command, 0xffff]));
    const device = await deviceOf(supply({ commands: ones }));
    expect(await device.read()).toEqual(Object.fromEntries(Object.keys(WHOLE).map((name) => [name, "DEVICE_FAULT"])));
    await device.swapFor(supply());
    expect(await device.read()).toEqual(WHOLE);
  });

  test("a part that floats the bus for what it lacks, and raises no fault, has those readings left out", async () => {
    const ones = ["0x89", "0x8f", "0x90", "0x91", "0x92", "0x93", "0x96", "0x97"].map((command) => [command, 0xffff]);
    const device = await deviceOf(supply({ lacks: [], commands: Object.fromEntries(ones) }));
    expect(await device.read()).toEqual(WHOLE);
  });

  test("one NACK at any point loses nothing, even if the part loses its page with it", async () => {
    skipRests();
    const whole = await deviceOf(REGULATOR);
    await whole.read();
    for (let at = 0, transfers = whole.wire().length; at < transfers; at++) {
      const device = await deviceOf(REGULATOR);
      let left = at;
      device.simulator.intercept = async () => {
        if (left-- !== 0) return undefined;
        await device.swapFor(REGULATOR);
        return "nack" as const;
      };
      expect(await device.read(), `transfer ${at}`).toEqual(READINGS);
    }
  });

  test.each([3, 5, 9])(
    "a part that needs %i ms between commands loses nothing, wherever the server stalls",
    async (gapMs) => {
      stopNow();
      skipRests().mockImplementation(async (ms) => void vi.advanceTimersByTime(ms));
      for (let stallAt = 0; stallAt < 24; stallAt++) {
        const device = await deviceOf(REGULATOR);
        let [transfers, answeredAt] = [0, Number.NEGATIVE_INFINITY];
        device.simulator.intercept = () => {
          if (transfers++ === stallAt) vi.advanceTimersByTime(gapMs);
          if (performance.now() - answeredAt < gapMs) return "nack";
          answeredAt = performance.now();
          return undefined;
        };
        for (const sweep of [1, 2]) expect(await device.read(), `sweep ${sweep}, stall ${stallAt}`).toEqual(READINGS);
      }
    },
  );

  test("a part that dies at any point is an error, and is then whole again", async () => {
    skipRests();
    const whole = await deviceOf(REGULATOR);
    await whole.read();
    for (let survived = 0, transfers = whole.wire().length; survived < transfers - 1; survived++) {
      const device = await deviceOf(REGULATOR);
      let left = survived;
      device.simulator.intercept = () => (left-- > 0 ? undefined : "nack");
      await expect(device.read(), `transfer ${survived}`).rejects.toMatchObject({ reason: "ADDRESS_NACK" });
      device.simulator.intercept = undefined;
      expect(await device.read()).toEqual(READINGS);
    }
  });
});

describe("the faults that a sweep raises", () => {
  test("are cleared, and the others are kept", async () => {
    const device = await deviceOf(supply({ commands: { "0x7d": 0x40, "0x7e": 0x10 } }));
    await device.read();
    expect(await device.control("status")).toMatchObject({
      "page0-temperature": ["ot-warn"],
      "page0-cml": ["memory-fault"],
    });
  });

  test("are cleared by CLEAR_FAULTS on a part with no STATUS_CML, which has nothing else to lose", async () => {
    const device = await deviceOf(supply({ "answers-zero": true }));
    device.refuse(0x7e);
    expect(await device.read()).toEqual(WHOLE);
  });

  test("make a zero an error if they cannot be cleared without losing another", async () => {
    const device = await deviceOf(supply({ "answers-zero": true, commands: { "0x7d": 0x40 } }));
    device.refuse(0x7e);
    expect(await device.read()).toMatchObject({ ...WHOLE, temp3: "DEVICE_FAULT", pin: "DEVICE_FAULT" });
    expect(device.wire()).not.toContain("w:03");
  });

  test("are not raised by asking for the status, on a part with STATUS_BYTE alone", async () => {
    const device = await deviceOf(supply({ lacks: [0x79, 0x89, 0x96, 0x97] }));
    expect(await device.read()).toEqual(WHOLE);
    device.wire();
    expect(await device.read()).toEqual(WHOLE);
    expect(device.wire().filter((line) => line.endsWith("NACK"))).toEqual([]);
  });
});

test("PAGE is not written to a part that is already on the page", async () => {
  const device = await deviceOf({ part: "pmbus" });
  await device.swapFor(REGULATOR);
  await device.read();
  expect(device.wire().filter((line) => /^w:00../.test(line) && !line.includes("r:"))).toEqual([]);
});
