/** Latched faults. By the invalid-command fault, a part disowns a command that it may have acknowledged and answered. */
import { wasRefused } from "../device-io.js";
import { CLEAR_FAULTS, CML_FAULT, STATUS_CML, STATUS_WORD } from "./commands.js";
import type { Link } from "./link.js";

const INVALID_COMMAND = 0x80;
/** BUSY, OFF and POWER_GOOD# say how the part is now. The other bits of STATUS_WORD record what has happened. */
const LIVE_STATUS = 0x08c0;

/** STATUS_CML, or 0 if the status does not point to it. As in Linux, a part with no STATUS_CML is taken at its word. */
async function readCml(link: Link): Promise<number> {
  if (!((await link.status()) & CML_FAULT)) return 0;
  const cml = await link.ask(() => link.readNumber(STATUS_CML, 1));
  if (cml.kind === "failed") throw cml.error;
  return cml.kind === "value" && cml.value !== 0xff ? cml.value : INVALID_COMMAND;
}

export async function hasInvalidCommandFault(link: Link): Promise<boolean> {
  return ((await readCml(link)) & INVALID_COMMAND) !== 0;
}

/** A command that lost arbitration never reached the part, so repeating this one clears nothing more. */
export async function clearFaults(link: Link): Promise<void> {
  await link.smbus("send-byte", { data: Uint8Array.of(CLEAR_FAULTS) }, { repeatable: true });
}

function unlessRefused(error: unknown): void {
  if (!wasRefused(error)) throw error;
}

/** Clears this fault and no other, as those are evidence that somebody may need. Resolves to whether it could. */
export async function clearInvalidCommandFault(link: Link): Promise<boolean> {
  await link.writeByte(STATUS_CML, INVALID_COMMAND).catch(unlessRefused);
  const cml = await readCml(link);
  if (!(cml & INVALID_COMMAND)) return true;
  // Before PMBus 1.2, a part need not let one bit be cleared. CLEAR_FAULTS will do if there is nothing else to lose.
  const others = (await link.status(STATUS_WORD)) & ~(CML_FAULT | LIVE_STATUS);
  if (cml !== INVALID_COMMAND || others !== 0) return false;
  await clearFaults(link).catch(unlessRefused);
  return !(await hasInvalidCommandFault(link));
}
