/** The calls behind the page's register view. */
import * as v from "valibot";
import { BuswayError, checkRange } from "../../common/errors.js";
import { REGISTER_REFUSALS } from "../input/i2c-tools.js";
import { handler } from "./handler.js";
import { MAX_RUN } from "./protocol.js";

/** An SMBus byte or word at a command, or a byte of an EEPROM, whose driver knows its pages and address width. */
const WIDTH = v.picklist(["byte", "word", "memory"]);
export type Width = v.InferOutput<typeof WIDTH>;

/** A register that the device refuses is null. If it refuses them all, that is a failure. */
async function readEach(
  first: number,
  count: number,
  read: (register: number) => Promise<number>,
): Promise<(number | null)[]> {
  checkRange("the last register", first + count - 1, 0, 0xff);
  const values: (number | null)[] = [];
  let refusal: BuswayError | undefined;
  for (let register = first; register < first + count; register++) {
    try {
      values.push(await read(register));
    } catch (error) {
      if (!(error instanceof BuswayError && REGISTER_REFUSALS.includes(error.reason))) throw error;
      refusal ??= error;
      values.push(null);
    }
  }
  if (values.every((value) => value === null)) throw refusal;
  return values;
}

export const readRegisters = handler(
  { path: v.string(), width: WIDTH, first: v.number(), count: v.number() },
  async (client, { path, width, first, count }, options): Promise<(number | null)[]> => {
    checkRange("the count", count, 1, MAX_RUN);
    if (width === "memory") return [...(await client.eeprom(path).read(first, count, options))];
    const device = client.device(path);
    return readEach(first, count, (register) => device[width === "word" ? "readWord" : "readByte"](register, options));
  },
);

export const writeRegister = handler(
  { path: v.string(), width: WIDTH, register: v.number(), value: v.number() },
  async (client, { path, width, register, value }): Promise<void> => {
    if (width === "memory")
      await client.eeprom(path).write(register, Uint8Array.of(checkRange("the value", value, 0, 0xff)));
    else await client.device(path)[width === "word" ? "writeWord" : "writeByte"](register, value);
  },
);
