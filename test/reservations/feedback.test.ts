import { expect, test } from "vitest";
import { purposeOf } from "../../src/cli/commands/reserve.js";
import { busway } from "../support/process.js";
import { SLOT0, startShelf } from "./support.js";

test.each([
  ["0x30", false],
  ["0x31", true],
])("the owner is told whether its clean-up at %s failed", async (target, failed) => {
  const { owner, address } = await startShelf();
  const reservation = await owner.reserve(SLOT0);
  await reservation.setCleanup([reservation.device(`${SLOT0}/${target}`).steps.writeByte(0, 0)]);
  expect(reservation.cleanupFailed).toBeUndefined();
  await reservation.release();
  expect(reservation.cleanupFailed).toBe(failed);

  const { status, stderr } = await busway(address, [
    "reserve",
    "rack/1",
    "--cleanup",
    `w2@${target} 0 0`,
    "--",
    "true",
  ]);
  expect([status, stderr]).toEqual([0, failed ? expect.stringMatching(/clean-up .* failed/) : ""]);
});

test.each(["5", null, true, 5n, [5], Symbol("5")].map((wrong) => [wrong]))("no time can be %o", async (wrong) => {
  const { owner } = await startShelf();
  const refusal = (name: string) => ({ reason: "INVALID_ARGUMENT", message: expect.stringContaining(name) });
  for (const name of ["durationMs", "graceMs", "waitMs"])
    await expect(owner.reserve(SLOT0, { [name]: wrong })).rejects.toMatchObject(refusal(name));
  await expect((await owner.reserve(SLOT0)).extend(wrong)).rejects.toMatchObject(refusal("extension"));
});

test.each([
  ["pytest --token secret", "pytest"],
  ["busway exec --bus 1=@slot -- pytest -- secret", "pytest"],
  ["/usr/bin/busway lock rack -- busway exec -- ./flash", "./flash"],
  ["busway sensors", "busway"],
])("the default purpose of `%s` is %s", (command, purpose) => {
  expect(purposeOf(command.split(" "))).toBe(purpose);
});

test("a device that is given for a port is answered with its port", async () => {
  const { owner } = await startShelf();
  await expect(owner.scan("temp0")).rejects.toThrow(`is not a port; it is a device on the port ${SLOT0}`);
});
