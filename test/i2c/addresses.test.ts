import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { addressMap } from "../../src/server/i2c/tree/addresses.js";
import { resolvePort } from "../../src/server/i2c/tree/resolve.js";
import { callerOf, canMeet, coreOf, pick, portOf, routeOf, SEED } from "../support/core.js";

interface Use {
  device: string;
  address: number;
  shared: boolean;
}

/** What each part takes, from its data sheet. */
function usesOf(part: string, device: string, address: number): Use[] {
  const own = Array.from({ length: { at24c04: 2, at24c08: 4 }[part] ?? 1 }, (_, index) => ({
    device,
    address: address + index,
    shared: false,
  }));
  return [
    ...own,
    ...(part === "ee1004" ? [0x36, 0x37].map((shared) => ({ device, address: shared, shared: true })) : []),
  ];
}

/** Rules 1 and 2, for every pair. */
function clash(a: Use, b: Use): boolean {
  if (a.address !== b.address || (a.shared && b.shared)) return false;
  const [here, there] = [portOf(a.device), portOf(b.device)];
  return a.shared || b.shared ? routeOf(here)[0] === routeOf(there)[0] : canMeet(here, there);
}

function expectedMap(uses: Use[], port: string) {
  const seen = uses.filter((use) => clash(use, { device: `${port}/x`, address: use.address, shared: false }));
  return [...new Set(seen.map(({ address }) => address))]
    .sort((a, b) => a - b)
    .map((address) => {
      const users = seen.filter((use) => use.address === address);
      const at = portOf(users[0]?.device ?? "");
      const elsewhere = routeOf(port).includes(at) ? "upstream" : "downstream";
      const place = at === port ? "local" : elsewhere;
      return { address, use: users[0]?.shared ? "shared" : place, holders: users.map(({ device }) => device).sort() };
    });
}

test("adds, removals and address maps agree with a brute-force definition on random trees", async () => {
  const outcomes = { added: 0, refused: 0, removed: 0 };
  const change = fc.record({
    remove: fc.nat(5).map((n) => n === 0),
    where: fc.nat(),
    part: fc.constantFrom("lm75", "lm75", "pca9543", "pca9543", "at24c04", "at24c08", "ee1004"),
    address: fc.constantFrom(0x34, 0x35, 0x36, 0x37, 0x50, 0x51, 0x52, 0x53, 0x54, 0x55),
  });
  const property = fc.asyncProperty(fc.array(change, { minLength: 20, maxLength: 60 }), async (changes) => {
    const { board } = await coreOf({}, { i2c1: { simulated: { ports: 2 } } });
    let ports = ["i2c1/0", "i2c1/1"];
    let uses: Use[] = [];
    const removeOne = async ({ where }) => {
      const { device } = pick(uses, where);
      const removal = board.removeDevice(callerOf(), board.policy, device);
      if (uses.some((use) => use.device.startsWith(`${device}/`)))
        return expect(removal).rejects.toMatchObject({ reason: "HAS_CHILDREN" });
      await removal;
      uses = uses.filter((use) => use.device !== device);
      ports = ports.filter((port) => portOf(port) !== device);
      outcomes.removed++;
    };
    const addOne = async ({ where, part, address: any }) => {
      const address = part === "ee1004" ? 0x50 | (any & 7) : any & ~({ at24c04: 1, at24c08: 3 }[part as string] ?? 0);
      const path = `${pick(ports, where)}/0x${address.toString(16)}`;
      const wanted = usesOf(part, path, address);
      const rivals = uses.filter((use) => wanted.some((own) => clash(own, use))).map(({ device }) => device);
      const error = await board.addDevice(callerOf(), board.policy, path, part).then(
        () => undefined,
        (thrown) => thrown,
      );
      if (rivals.length > 0) {
        expect(error).toMatchObject({ reason: "ADDRESS_IN_USE", conflict: expect.toBeOneOf(rivals) });
        outcomes.refused++;
      } else {
        expect(error).toBeUndefined();
        uses.push(...wanted);
        if (part === "pca9543") ports.push(`${path}/0`, `${path}/1`);
        outcomes.added++;
      }
    };
    for (const one of changes) await (one.remove && uses.length > 0 ? removeOne(one) : addOne(one));
    for (const port of ports) {
      const map = addressMap(resolvePort(board.policy, port));
      expect(
        map.map(({ holders, ...entry }) => ({ ...entry, holders: holders.map(({ path }) => path).sort() })),
      ).toEqual(expectedMap(uses, port));
    }
  });
  await fc.assert(property, { ...SEED, numRuns: 150 });
  expect(Math.min(...Object.values(outcomes))).toBeGreaterThan(300);
});

describe("adding a device", () => {
  const add = async (path: string, declaration: unknown, devices = {}, type = "i2c") => {
    const { board } = await coreOf(devices, { i2c1: { simulated: { type } } });
    return board.addDevice(callerOf(), board.policy, path, declaration);
  };

  test("names the device that holds the address", async () => {
    const devices = { "i2c1/0/0x48": { part: "lm75", label: "inlet" }, "i2c1/0/0x72": "pca9548" };
    await expect(add("i2c1/0/0x72/3/0x48", "lm75", devices)).rejects.toThrow(
      '0x48 is taken on i2c1/0/0x72/3: lm75 "inlet" uses it upstream, on i2c1/0',
    );
  });

  test("keeps 7-bit and 10-bit addresses apart", async () => {
    expect((await add("i2c1/0/10b,0x48", "thing", { "i2c1/0/0x48": "lm75" })).path).toBe("i2c1/0/10b,0x048");
    await expect(add("i2c1/0/10b,0x2a5", "thing", {}, "smbus")).rejects.toMatchObject({ reason: "UNSUPPORTED" });
  });

  test.each(["0x00", "0x07", "0x78", "0x7f"])("needs allow-reserved for %s", async (address) => {
    await expect(add(`i2c1/0/${address}`, "thing")).rejects.toMatchObject({ reason: "ADDRESS_RESERVED" });
    expect((await add(`i2c1/0/${address}`, { part: "thing", "allow-reserved": true })).path).toBe(`i2c1/0/${address}`);
  });

  test("chooses its driver by compatible, then by part", async () => {
    expect((await add("i2c1/0/0x70", { part: "at24c02", compatible: ["acme,new", "NXP,PCA9546"] })).spec.driver).toBe(
      "pca954x",
    );
    expect((await add("i2c1/0/0x50", { part: "atmel,24c02", compatible: ["acme,new"] })).spec.driver).toBe("at24");
  });

  test("refuses an EEPROM whose addresses cannot start there", async () => {
    await expect(add("i2c1/0/0x51", "at24c04")).rejects.toThrow("did you mean 0x50?");
  });

  test("refuses an ee1004 at one of its own page addresses", async () => {
    await expect(add("i2c1/0/0x36", "ee1004")).rejects.toMatchObject({ reason: "INVALID_ARGUMENT" });
  });
});
