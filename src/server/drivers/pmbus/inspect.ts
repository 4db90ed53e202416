/** A device's status and readings, taken so that it is left as it was: on its page, and with every fault that it had. */
import { BuswayError } from "../../../common/errors.js";
import { unreadAlarm } from "../alarms.js";
import type { DeviceIo } from "../device-io.js";
import type { Alarm, Inspection } from "../driver.js";
import { ALL_ONES, STATUS_BYTE, STATUS_WORD } from "./commands.js";
import { clearInvalidCommandFault, hasInvalidCommandFault } from "./faults.js";
import { type Inquiry, Probe, plainInquiry } from "./inquiry.js";
import { failure, type Link, Unsteady } from "./link.js";
import { selectPage } from "./paging.js";
import type { Unit } from "./part.js";
import { findAll, readSensors } from "./readings.js";
import { raisedFlags } from "./status.js";

const INVALID_COMMAND = "cml invalid-command";
/** These say how the part is run, and not that anything is wrong. */
const HARMLESS = /overridden|first-to-alert/;
const CRITICAL = /fault|fuse|or-ing|off-for-low-vin/;

function alarmOf(page: number, pages: number, flag: string): Alarm {
  return {
    name: `page${page}-${flag.replace(" ", "-")}`,
    state: CRITICAL.test(flag) ? "critical" : "warning",
    message: `PMBus status${pages > 1 ? ` of page ${page}` : ""}: ${flag}`,
  };
}

/** As for any command, a refusal is believed only if it is repeated. A damaged answer proves nothing. */
async function lacks(link: Link, command: number): Promise<boolean> {
  const [bytes, allOnes] = command === STATUS_WORD ? ([2, ALL_ONES] as const) : ([1, 0xff] as const);
  const answer = await link.ask(() => link.readNumber(command, bytes));
  return answer.kind === "refused" || (answer.kind === "value" && answer.value === allOnes);
}

/** What the tries at one conversation have in common. */
class Inspector {
  /** The page that the device was on before the first. */
  #firstPage: number | undefined;
  readonly #inquire: (link: Link) => Inquiry | Promise<Inquiry>;
  #link: Link | undefined;
  /** It was raised before we asked anything, so it is evidence, and is not ours to clear. */
  #hasInvalidCommand = false;
  /** The same for its first page alone, as found before we asked for a status command that it may lack. */
  #wasRaised: boolean | undefined;
  /** Those that were found without it. If a later try finds it there, our own questions have raised it. */
  readonly #cleanPages = new Set<number>();
  alarms: Alarm[] = [];

  constructor(private readonly unit: Unit) {
    this.#inquire = unit.part.isGeneric ? Probe.discreetly() : plainInquiry;
  }

  /** A status that could not be read may hold that fault too. */
  get keepsFault(): boolean {
    return this.#hasInvalidCommand || this.alarms.some(({ error }) => error);
  }

  /** Before the readings, since asking for one that the part lacks raises a fault. */
  async readStatus(link: Link): Promise<void> {
    const { part, habits } = this.unit;
    this.#firstPage ??= this.#link?.firstPage;
    this.#link = link;
    // What an earlier try learnt of the fault, and so may clear, holds only for the page that it began on.
    if (this.#firstPage !== undefined) await selectPage(link, this.#firstPage);
    const mayLackWord = part.isGeneric || habits.statusCommand === STATUS_BYTE;
    if (mayLackWord && !habits.isStatusCommandProven) await this.#proveStatusCommand(link);
    const { statusCommand } = habits;
    const inquiry = await this.#inquire(link);
    // Once it is known to have PAGE it may be on any, where a fault that follows a question need not be ours.
    const ask: Inquiry["ask"] = (name, read) =>
      link.firstPage === undefined ? inquiry.ask(name, read) : link.ask(read);
    const layout = await part.open({ link, ask });
    this.alarms = [];
    for (const page of layout.pages) {
      const flags = await this.#flagsOrError(link, async () => {
        await layout.select(page);
        if (this.#cleanPages.has(page) && (await hasInvalidCommandFault(link))) await clearInvalidCommandFault(link);
      });
      if (flags instanceof BuswayError) {
        this.alarms.push(unreadAlarm(`page${page}-status`, `the PMBus status of page ${page}`, flags));
        continue;
      }
      if (flags.includes(INVALID_COMMAND) || flags.includes("cml")) this.#hasInvalidCommand = true;
      else if (part.isGeneric) this.#cleanPages.add(page);
      // A rail that the board does not use is off by design.
      const isUnused = this.unit.unused.includes(`vout${page}`);
      const matters = (flag: string): boolean =>
        !HARMLESS.test(flag) && !(isUnused && /^(off|power-not-good)$/.test(flag));
      this.alarms.push(...flags.filter(matters).map((flag) => alarmOf(page, part.pages, flag)));
    }
    // It may only have been busy, and the byte has half of the word's faults.
    if (statusCommand === STATUS_WORD && habits.statusCommand === STATUS_BYTE)
      throw new Unsteady(failure(link, "DEVICE_FAULT", "it refused STATUS_WORD"));
  }

  /** Asking for the command that it lacks raises the fault. So the byte, which nearly all parts have, comes first. */
  async #proveStatusCommand(link: Link): Promise<void> {
    const { habits } = this.unit;
    habits.statusCommand = STATUS_BYTE;
    // A mistake here would cost the fault, so the part gets a second chance.
    const lacksByte = (await lacks(link, STATUS_BYTE)) && (await lacks(link, STATUS_BYTE));
    if (!lacksByte) this.#wasRaised ??= await hasInvalidCommandFault(link);
    const lacksWord = await lacks(link, STATUS_WORD);
    habits.statusCommand = lacksWord && !lacksByte ? STATUS_BYTE : STATUS_WORD;
    // It is not ready, and reads as all ones.
    if (lacksByte && lacksWord) return;
    if ((lacksByte || lacksWord) && !this.#wasRaised) await clearInvalidCommandFault(link);
    habits.isStatusCommandProven = true;
  }

  /** One page fails alone only if the device still answers. Otherwise this throws. */
  async #flagsOrError(link: Link, select: () => Promise<void>): Promise<string[] | BuswayError> {
    try {
      const answer = await link.ask(async () => {
        await select();
        const word = await link.status();
        if (word === ALL_ONES) throw failure(link, "DEVICE_FAULT", "it reads 0xffff, which is taken for no answer");
        return raisedFlags(link, word, this.unit.part.invertedStatus);
      });
      return answer.kind === "value" ? answer.value : answer.error;
    } catch (error) {
      if (error instanceof BuswayError && error.reason === "DEVICE_FAULT") return error;
      throw error;
    }
  }

  async putPageBack(): Promise<void> {
    const page = this.#firstPage ?? this.#link?.firstPage;
    if (this.#link && page !== undefined && page !== this.#link.page) await selectPage(this.#link.toTheEnd(), page);
  }
}

export async function inspect(io: DeviceIo, unit: Unit): Promise<Inspection> {
  const inspector = new Inspector(unit);
  try {
    const measurements = await readSensors(io, unit, async (link) => {
      await inspector.readStatus(link);
      const findings = await findAll(link, unit, inspector.keepsFault);
      await inspector.putPageBack();
      return findings;
    });
    return { measurements, alarms: inspector.alarms };
  } catch (error) {
    // The first failure is the news, and most often the cause of a second.
    await inspector.putPageBack().catch(() => {});
    throw error;
  }
}
