import fc from "fast-check";
import { expect, test } from "vitest";
import { toAddress } from "../../src/common/address.js";
import { crc8 } from "../../src/common/pec.js";
import type { Message } from "../../src/server/i2c/protocol/backend.js";
import { toCommands, toMessages } from "../../src/server/i2c/protocol/smbus.js";
import { SEED } from "../support/core.js";

test("the PEC is CRC-8/SMBUS, whose check value is 0xf4", () => {
  expect(crc8(Buffer.from("123456789"))).toBe(0xf4);
});

test("an SMBus command that stands in for a transfer sends exactly its bytes", () => {
  let translated = 0;
  const address = fc.constantFrom(0x48, 0x48, 0x48, 0x49).map((value) => toAddress(value));
  const message = fc.oneof(
    fc.record({ kind: fc.constant("write" as const), address, data: fc.uint8Array({ max: 4, maxLength: 9 }) }),
    fc.record({ kind: fc.constant("read" as const), address, length: fc.nat(9) }),
  );
  const property = fc.property(fc.array(message, { minLength: 1, maxLength: 3 }), (messages: Message[]) => {
    for (const command of toCommands(messages)) {
      expect(toMessages(command)).toEqual(messages);
      translated++;
    }
  });
  fc.assert(property, { ...SEED, numRuns: 3000 });
  expect(translated).toBeGreaterThan(500);
});
