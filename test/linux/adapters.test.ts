/** What each driver's errnos mean. The wire gives them as that driver's source does. */
import { describe, expect, test } from "vitest";
import { Diagnosis } from "../../src/server/backends/linux/i2c/diagnosis.js";
import { habitsOf } from "../../src/server/backends/linux/i2c/habits.js";
import { OWN_BUS } from "../../src/server/backends/linux/i2c/runner.js";
import { LOCAL_SYSFS } from "../../src/server/backends/linux/local/sysfs.js";
import { ADAPTER_NAMES, sharedWire } from "../rigs/wire/shared.js";
import { startRemote } from "./remote.js";
import { i2c, read, write } from "./steps.js";

const NAMES: Record<string, string> = { ...ADAPTER_NAMES, unknown: "i2c-tiny-usb at bus 001 device 005" };
const [EIO, ENXIO, EAGAIN, EINVAL, EOPNOTSUPP, ESHUTDOWN, EREMOTEIO, ENOTRECOVERABLE] = [
  5, 6, 11, 22, 95, 108, 121, 131,
];

function diagnose(adapter: string, bus = OWN_BUS) {
  const diagnosis = new Diagnosis(LOCAL_SYSFS, 1, habitsOf(NAMES[adapter]));
  return (errno: number, ms = 0, { address = 0x48, bufferBytes = 3 } = {}) =>
    diagnosis.explain({}, { bus, addresses: [address], bufferBytes }, { kind: "transfer", errno }, 1000 * ms);
}

test.each([
  ["aspeed", EAGAIN, 0, "ARBITRATION_LOST"],
  ["aspeed", EIO, 100, "IO_ERROR"],
  ["npcm", EAGAIN, 0, "BUS_TIMEOUT"],
  ["npcm", ENOTRECOVERABLE, 0, "BUS_TIMEOUT"],
  ["npcm", EIO, 35, "BUS_TIMEOUT"],
  ["npcm", EIO, 1, "IO_ERROR"],
  ["dw", EREMOTEIO, 100, "ADDRESS_NACK"],
  ["dw", EAGAIN, 1, "ARBITRATION_LOST"],
  ["bcm", EIO, 35, "BUS_TIMEOUT"],
  ["bcm", EIO, 1, "IO_ERROR"],
  ["i801", ENXIO, 1, "ADDRESS_NACK"],
])("on %s, errno %d after %d ms is %s", (adapter, errno, ms, reason) => {
  expect(diagnose(adapter)(errno, ms)).toMatchObject({ reason, wireTouched: true });
});

test.each([
  ["i801", ENXIO, "ADDRESS_NACK"],
  ["unknown", EAGAIN, "ARBITRATION_LOST"],
  ["unknown", EIO, "IO_ERROR"],
])("on %s, errno %d is a timeout only when it is slow twice running at one address", (adapter, errno, usual) => {
  const fail = diagnose(adapter);
  const reasons = [
    fail(errno, 30),
    fail(errno, 1),
    fail(errno, 30),
    fail(errno, 1, { address: 0x49 }),
    fail(errno, 30),
  ];
  expect(reasons.map(({ reason }) => reason)).toEqual([usual, usual, usual, usual, "BUS_TIMEOUT"]);
});

test("a long transfer is not slow for taking the time that its bits need", () => {
  expect(diagnose("npcm")(EIO, 300, { bufferBytes: 4096 }).reason).toBe("IO_ERROR");
});

test("the wire is called untouched only where the driver is known to refuse before it sends", () => {
  for (const errno of [EOPNOTSUPP, ESHUTDOWN]) {
    for (const adapter of Object.keys(ADAPTER_NAMES)) expect(diagnose(adapter)(errno).wireTouched).toBe(false);
    expect(diagnose("unknown")(errno).wireTouched).toBe(true);
    expect(diagnose("bcm", 7)(errno).wireTouched).toBe(true);
  }
  for (const adapter of Object.keys(NAMES)) expect(diagnose(adapter)(EINVAL).wireTouched).toBe(true);
});

test.each([
  ["is known, it is refused with nothing sent", NAMES.dw, "UNSUPPORTED", []],
  ["is not known, the half that went out is owned up to", NAMES.unknown, "INVALID_ARGUMENT", ["1 ok w1@72:01"]],
])("a change of address on DesignWare: if the adapter %s", async (_, name, reason, traffic) => {
  const wire = sharedWire({ adapter: "dw" });
  wire.sysfs("i2c-1/name", name);
  const remote = startRemote(wire, "addon");
  await remote.call("open", 1);
  const { failure } = await remote.call("run", 1, [i2c(write(0x72, 1), read(0x54, 1))]);
  expect(failure).toMatchObject({ reason, wireTouched: traffic.length > 0 });
  expect(remote.traffic()).toEqual(traffic);
});

describe.each([...Object.keys(ADAPTER_NAMES).map((adapter) => [adapter, adapter]), ["unknown", "npcm"]])(
  "on %s",
  (name, adapter) => {
    test("a port that hangs the bus, and one whose device holds the clock, are quarantined, and the next works", async () => {
      const wire = sharedWire({ adapter, shorted: [1], stretch: 0x49 });
      wire.sysfs("i2c-1/name", NAMES[name]);
      const { client } = await wire.serve({ devices: { "i2c1/0/0x72": { part: "pca9548", label: "riser" } } });
      for (const path of ["riser/1/0x48", "riser/2/0x49"]) {
        const reasons: string[] = [];
        while (reasons.length < 10 && !reasons.includes("PORT_QUARANTINED")) {
          reasons.push(
            await client
              .device(path)
              .readWord(0)
              .catch(({ reason }) => reason),
          );
        }
        expect(reasons.slice(-2)).toEqual(["BUS_TIMEOUT", "PORT_QUARANTINED"]);
      }
      expect(await client.device("riser/0/0x48").readWord(0)).toBe(0x800a);
    });
  },
);
