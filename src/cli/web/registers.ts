/** The calls behind the page's register view. */
import * as v from "valibot";
import type { CallOptions, Client, Step } from "../../client/index.js";
import { BuswayError, checkRange } from "../../common/errors.js";
import { REGISTER_REFUSALS } from "../input/i2c-tools.js";
import { handler } from "./handler.js";
import { MAX_RUN, PAGE_REGISTER } from "./protocol.js";

/** An SMBus byte or word at a command, or a byte of an EEPROM, whose driver knows its pages and address width. */
const WIDTH = v.picklist(["byte", "word", "memory"]);
export type Width = v.InferOutput<typeof WIDTH>;

const PAGE = v.optional(v.number());

/**
 * Any sweep moves a PMBus part to another page, and the open view itself asks for one every two seconds. So the page is
 * selected in the same batch as the step, or the step would reach whichever rail was read last.
 */
async function onPage<Result>(
  client: Client,
  { path, page }: { path: string; page?: number | undefined },
  step: Step<Result>,
  options?: CallOptions,
): Promise<Result> {
  if (page === undefined) return (await client.batch([step], options))[0];
  const { steps } = client.device(path);
  const [, selected, result] = await client.batch(
    [steps.writeByte(PAGE_REGISTER, page), steps.readByte(PAGE_REGISTER), step],
    options,
  );
  if (selected === page) return result;
  throw new BuswayError("UNSUPPORTED", `${path} did not take page ${page}, so this went to its page ${selected}`, {
    wireTouched: true,
  });
}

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
  { path: v.string(), page: PAGE, width: WIDTH, first: v.number(), count: v.number() },
  async (client, { path, page, width, first, count }, options): Promise<(number | null)[]> => {
    checkRange("the count", count, 1, MAX_RUN);
    if (width === "memory") return [...(await client.eeprom(path).read(first, count, options))];
    const { steps } = client.device(path);
    const read = width === "word" ? "readWord" : "readByte";
    return readEach(first, count, (register) => onPage(client, { path, page }, steps[read](register), options));
  },
);

export const writeRegister = handler(
  { path: v.string(), page: PAGE, width: WIDTH, register: v.number(), value: v.number() },
  async (client, { path, page, width, register, value }): Promise<void> => {
    if (width === "memory")
      await client.eeprom(path).write(register, Uint8Array.of(checkRange("the value", value, 0, 0xff)));
    else {
      const step = client.device(path).steps[width === "word" ? "writeWord" : "writeByte"](register, value);
      await onPage(client, { path, page }, step);
    }
  },
);
