/**
 * Writes commands by name. Selecting the page and finding the format count as reads, so that a grant for one register
 * is enough to write it, and the audit log shows that write alone.
 */
import { BuswayError } from "../../../../common/errors.js";
import { hex } from "../../../../common/text.js";
import { DeviceIo, wasRefused } from "../../device-io.js";
import { QUANTITIES, STATUS_WORD } from "../commands.js";
import { hasInvalidCommandFault } from "../faults.js";
import { converseOnce, failure, isMishap, type Link } from "../link.js";
import { confirmPage } from "../paging.js";
import { pagesMeant, type Unit } from "../part.js";
import { setNumber } from "../set-limit.js";
import type { Setting } from "./meaning.js";
import { describeFor, inquirerFor, SelectedPage, type Value } from "./read.js";
import { bytesOf, type Command, findCommand } from "./table.js";

export interface Written {
  readonly value?: Value | undefined;
  readonly previous?: Value | undefined;
}

interface Visit {
  readonly page: SelectedPage;
  readonly reader: Link;
  readonly writer: Link;
}

function visit<T>(
  io: DeviceIo,
  unit: Unit,
  command: Command,
  number: number,
  work: (visit: Visit) => Promise<T>,
): Promise<T> {
  const { part, habits } = unit;
  return converseOnce(new DeviceIo(io.wire, io.device, "read"), habits, async (reader) => {
    const inquiry = await inquirerFor(part, command)(reader);
    const layout = await part.open(inquiry);
    pagesMeant(reader, layout, number);
    await layout.select(number);
    const page = new SelectedPage(inquiry, unit, number, await describeFor(layout, number, command));
    return converseOnce(io, habits, (writer) => work({ page, reader, writer }));
  });
}

async function writeRaw({ page, writer }: Visit, command: Command, raw: number): Promise<void> {
  const [code, isByte] = [page.codeOf(command), bytesOf(command) === 1];
  await (isByte ? writer.writeByte(code, raw) : writer.writeWord(code, raw));
  if (command.data.kind === "status") return;
  const checker = writer.toTheEnd();
  const after = await (isByte ? checker.readByte(code) : checker.readWord(code)).catch((error: unknown) => {
    if (!wasRefused(error) && !isMishap(error)) throw error;
    throw failure(writer, error.reason, `it took ${command.name}, and then did not answer when that was read back`);
  });
  if (after === raw) return;
  const advice = "check WRITE_PROTECT, and what the part allows";
  throw failure(writer, "WRITE_FAILED", `${command.name} reads ${hex(after)} after ${hex(raw)} was written; ${advice}`);
}

async function writeNumber({ page, writer }: Visit, command: Command, value: number): Promise<void> {
  const format = page.formatOf(command);
  if (format instanceof BuswayError) throw format;
  const { name, data } = command;
  if (!format) throw failure(writer, "UNSUPPORTED", `the format of its ${name} is not known; give the word in hex`);
  const isSigned = name === "IOUT_CAL_OFFSET" || (data.kind === "quantity" && QUANTITIES[data.quantity].signed);
  await setNumber(writer, { name, command: page.codeOf(command), format, isSigned }, value);
}

export function writeByName(
  io: DeviceIo,
  unit: Unit,
  command: Command,
  number: number,
  setting: Setting,
): Promise<Written> {
  return visit(io, unit, command, number, async (here) => {
    const previous = await here.page.read(command, false);
    // What cannot be read is not written blind. A word that only cannot be converted may still be replaced.
    if (previous?.error && previous.data.length === 0) throw previous.error;
    await confirmPage(here.reader);
    await ("raw" in setting ? writeRaw(here, command, setting.raw) : writeNumber(here, command, setting.number));
    return { value: await here.page.read(command, false), previous };
  });
}

/** Sends a command that has no data. */
export function sendByName(io: DeviceIo, unit: Unit, command: Command, number: number): Promise<Written> {
  return visit(io, unit, command, number, async ({ page, reader, writer }) => {
    const wasRaised = await hasInvalidCommandFault(reader);
    await confirmPage(reader);
    await writer.smbus("send-byte", { data: Uint8Array.of(command.code) });
    try {
      if (!wasRaised && (await hasInvalidCommandFault(reader)))
        throw failure(writer, "UNSUPPORTED", `it calls ${command.name} invalid; check WRITE_PROTECT too`);
      const status = findCommand(unit.habits.statusCommand === STATUS_WORD ? "STATUS_WORD" : "STATUS_BYTE");
      return { value: await page.read(status, true) };
    } catch (error) {
      // A part does not answer while it writes or loads its flash.
      if (wasRefused(error) && command.name !== "CLEAR_FAULTS") return {};
      throw error;
    }
  });
}
