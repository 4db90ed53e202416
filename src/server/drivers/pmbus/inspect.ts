/** A device's status and readings, taken so that it is left as it was: on its page, and with every fault that it had. */
import { BuswayError } from "../../../common/errors.js";
import { unreadAlarm } from "../alarms.js";
import type { DeviceIo } from "../device-io.js";
import type { Alarm, Inspection } from "../driver.js";
import { ALL_ONES, STATUS_BYTE, STATUS_WORD } from "./commands.js";
import { clearInvalidCommandFault, hasInvalidCommandFault } from "./faults.js";
import { type Inquiry, Probe, plainInquiry } from "./inquiry.js";
import { failure, type Link, type PmbusHabits } from "./link.js";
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

/**
 * A part with only STATUS_BYTE is found out by asking for the word, which raises a fault of our own making. So a part
 * that is new to us is first asked for the byte, which shows whether that fault was there already.
 */
async function findStatusCommand(link: Link, habits: PmbusHabits): Promise<void> {
  let wasRaised = false;
  if (!habits.hasGivenStatus) {
    habits.statusCommand = STATUS_BYTE;
    try {
      wasRaised = await hasInvalidCommandFault(link);
      const lacksByte = habits.statusCommand !== STATUS_BYTE;
      if (lacksByte) return void (await clearInvalidCommandFault(link));
    } finally {
      habits.statusCommand = STATUS_WORD;
    }
  }
  if (habits.statusCommand === STATUS_BYTE) return;
  await link.status();
  if (habits.statusCommand !== STATUS_WORD && !wasRaised) await clearInvalidCommandFault(link);
}

/** What the tries at one conversation have in common. */
class Inspector {
  /** The page that the device was on before the first. */
  #firstPage: number | undefined;
  readonly #inquire: (link: Link) => Inquiry | Promise<Inquiry>;
  #link: Link | undefined;
  /** It was raised before we asked anything, so it is evidence, and is not ours to clear. */
  hasInvalidCommand = false;
  alarms: Alarm[] = [];

  constructor(private readonly unit: Unit) {
    this.#inquire = unit.part.isGeneric ? Probe.discreetly() : plainInquiry;
  }

  /** Before the readings, since asking for one that the part lacks raises a fault. */
  async readStatus(link: Link): Promise<void> {
    const { part, habits } = this.unit;
    this.#firstPage ??= this.#link?.firstPage;
    this.#link = link;
    if (part.isGeneric) await findStatusCommand(link, habits);
    const layout = await part.open(await this.#inquire(link));
    this.alarms = [];
    for (const page of layout.pages) {
      const flags = await this.#flagsOrError(link, () => layout.select(page));
      if (flags instanceof BuswayError) {
        this.alarms.push(unreadAlarm(`page${page}-status`, `the PMBus status of page ${page}`, flags));
        continue;
      }
      this.hasInvalidCommand ||= flags.includes(INVALID_COMMAND) || flags.includes("cml");
      // A rail that the board does not use is off by design.
      const isUnused = this.unit.unused.includes(`vout${page}`);
      const matters = (flag: string): boolean =>
        !HARMLESS.test(flag) && !(isUnused && /^(off|power-not-good)$/.test(flag));
      this.alarms.push(...flags.filter(matters).map((flag) => alarmOf(page, part.pages, flag)));
    }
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
      const findings = await findAll(link, unit, inspector.hasInvalidCommand);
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
