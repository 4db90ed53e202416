/** Whether a reload has taken anything from a tenant, and the lookups, with few grants and with many. */
import { describe, expect, test } from "vitest";
import { TimeSlices } from "../../src/common/time-slices.js";
import { type AccessGrant, type GrantKind, Grants } from "../../src/server/access/grants.js";

function grant(name: string, more: Partial<AccessGrant> = {}, kind: GrantKind = "path"): AccessGrant {
  const subject = { kind, name, pin: undefined };
  return { subject, allow: ["read", "write"], undeclared: false, registers: undefined, ...more };
}

describe.each([0, 40])("beside %i other grants", (others) => {
  function grantsOf(...given: AccessGrant[]): Grants {
    const grants = new Grants();
    for (const one of given) grants.add(one);
    for (let index = 0; index < others; index++) grants.add(grant(`other${index}/0`));
    return grants;
  }

  test.each<[string, AccessGrant, AccessGrant[], boolean]>([
    ["the same", grant("a"), [grant("a")], true],
    ["its rights in two grants", grant("a"), [grant("a", { allow: ["read"] }), grant("a", { allow: ["write"] })], true],
    ["every register", grant("a", { registers: [1] }), [grant("a")], true],
    ["a right less", grant("a"), [grant("a", { allow: ["read"] })], false],
    ["a register less", grant("a", { registers: [1, 2] }), [grant("a", { registers: [1] })], false],
    ["a list of registers", grant("a"), [grant("a", { registers: [1] })], false],
    ["only what is declared", grant("a", { undeclared: true }), [grant("a")], false],
    ["a DPIO of that name", grant("a"), [grant("a", {}, "dpio")], false],
    ["nothing", grant("a"), [], false],
  ])("a grant replaced by %s", async (_, old, replacement, isKept) => {
    expect(await grantsOf(...replacement).keepAll(grantsOf(old), new TimeSlices())).toBe(isKept);
  });

  test("a grant covers what is under it, and touches what is above it too", () => {
    const grants = grantsOf(grant("a/0/0x70/1"), grant("b", {}, "gpio"));
    const paths = ["a", "a/0/0x70", "a/0/0x70/1", "a/0/0x70/1/0x48", "a/0/0x70/10", "a/0/0x70/2", "b"];
    expect(paths.filter((path) => grants.over("path", path).length > 0)).toEqual(paths.slice(2, 4));
    expect(paths.filter((path) => grants.touches(path))).toEqual(paths.slice(0, 4));
  });
});
