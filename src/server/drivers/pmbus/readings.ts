/** One sweep of a device: each page is selected, described and read. */
import { toNumber } from "../../../common/bytes.js";
import { BuswayError } from "../../../common/errors.js";
import type { DeviceIo } from "../device-io.js";
import type { Measurement } from "../driver.js";
import { UNUSED_ADVICE } from "../unused-readings.js";
import { ALL_ONES, CML_FAULT, QUANTITIES } from "./commands.js";
import { plainInquiry } from "./inquiry.js";
import { converse, failure, type Link, type PmbusAnswer } from "./link.js";
import { confirmPage } from "./paging.js";
import type { Channel, Objection, Page, PmbusLayout, Unit } from "./part.js";
import type { Sweep } from "./repertoire.js";
import type { Finding } from "./roster.js";

/** @param find One try at the conversation. */
export async function readSensors(
  io: DeviceIo,
  unit: Unit,
  find = (link: Link) => findAll(link, unit),
): Promise<Measurement[]> {
  const { habits, roster, repertoire } = unit;
  const startedAt = performance.now();
  const lost = (name: string): BuswayError =>
    failure(io, "DEVICE_FAULT", `it is no longer set up to measure ${name}; ${UNUSED_ADVICE}`);
  try {
    const measurements = roster.report(await converse(io, habits, find), startedAt, lost);
    if (measurements.length > 0) return measurements;
    throw failure(io, "DEVICE_FAULT", "it offers no readings; check the part and its configuration");
  } catch (error) {
    repertoire?.doubt();
    habits.isStatusCommandProven = false;
    const isGone = error instanceof BuswayError && ["ADDRESS_NACK", "MUX_FAILED"].includes(error.reason);
    if (isGone) roster.mayBeAnotherPart();
    throw error;
  }
}

/**
 * Every reading that the device could have, with those that it lacks.
 * @param keepsFault The invalid-command fault is raised, and must not be cleared.
 */
export function findAll(link: Link, unit: Unit, keepsFault = false): Promise<Finding[]> {
  const read = (sweep: Sweep): Promise<Finding[]> => new Reader(sweep, unit).readPages();
  if (!unit.repertoire) return read(plainInquiry(link));
  return keepsFault ? read(unit.repertoire.blindly(link)) : unit.repertoire.sweep(link, read);
}

/** Reads channels of the selected page, and judges them as a sweep does. */
export function readChannels(
  sweep: Sweep,
  unit: Unit,
  number: number,
  page: Page,
  channels: readonly Channel[],
): Promise<Finding[]> {
  return new Reader(sweep, unit).readPage(number, page, channels);
}

function readWord(link: Link, { command, isSecondWord }: Channel): Promise<number> {
  if (!isSecondWord) return link.readNumber(command, 2);
  return link.smbus("read-uint32", { command }).then((bytes) => toNumber(bytes.subarray(2), "little"));
}

/** What a channel gave, before it is judged. */
interface Taken {
  readonly channel: Channel;
  readonly word: number | Objection;
}

/** A value in its unit, or why there is none. */
type Verdict = number | Objection;

function convert(page: Page, { quantity }: Channel, word: number): Verdict {
  const format = page.format(quantity);
  return format instanceof BuswayError ? { outcome: "failed", error: format } : format.decode(word);
}

function findingOf({ channel: { name, kind }, word }: Taken, page: number, verdict: Verdict): Finding {
  if (typeof verdict === "number") return { name, kind, page, outcome: "value", value: verdict, word: Number(word) };
  return { name, kind, page, outcome: verdict.outcome, error: verdict.error };
}

class Reader {
  /** A reading that cannot be negative has been all ones, so the part answers that when it has nothing to say. */
  #floats = false;
  /** A reading has been something other than all ones, so the part is ready. */
  #isReady = false;
  /** The part has refused a reading, or disowned one. */
  #declinesOpenly = false;

  constructor(
    private readonly sweep: Sweep,
    private readonly unit: Unit,
  ) {}

  async readPages(): Promise<Finding[]> {
    const { part, roster, unused } = this.unit;
    const layout = await part.open(this.sweep);
    const findings: Finding[] = [];
    for (const page of layout.pages) {
      const result = await this.#readPageOrFail(page, layout);
      if (!(result instanceof BuswayError)) {
        findings.push(...result);
        continue;
      }
      const given = roster.on(page);
      for (const { name, kind } of given.length > 0 ? given : [part.failureName(page)])
        if (!unused.includes(name)) findings.push({ name, kind, page, outcome: "failed", error: result });
    }
    return findings;
  }

  /** One page fails alone only if the device still answers. Otherwise this throws. */
  async #readPageOrFail(page: number, layout: PmbusLayout): Promise<Finding[] | BuswayError> {
    const { link } = this.sweep;
    try {
      const answer = await link.ask(async () => {
        await layout.select(page);
        return this.readPage(page, await layout.describe(page));
      });
      return answer.kind === "value" ? answer.value : answer.error;
    } catch (error) {
      if (error instanceof BuswayError && error.reason === "DEVICE_FAULT") return error;
      throw error;
    }
  }

  async readPage(number: number, page: Page, channels = page.channels): Promise<Finding[]> {
    const { link } = this.sweep;
    const failuresBefore = link.failures;
    const taken: Taken[] = [];
    for (const channel of channels) {
      if (this.unit.unused.includes(channel.name)) continue;
      const excluded = page.exclude?.(channel);
      const objection = excluded instanceof Promise ? await excluded : excluded;
      const word = objection ?? this.#note(channel, await this.sweep.ask(channel.name, () => readWord(link, channel)));
      taken.push({ channel, word });
    }
    await this.sweep.endPage?.();
    if (link.failures > failuresBefore) await confirmPage(link);

    // The words are judged only now, as the others show how this part declines a command.
    const findings: Finding[] = [];
    for (const one of taken) {
      const { channel, word } = one;
      const result = typeof word === "number" ? this.#judge(page, channel, word) : word;
      findings.push(findingOf(one, number, result instanceof Promise ? await result : result));
    }
    return findings;
  }

  /** Learns from an answer how the part declines a command. */
  #note({ quantity }: Channel, answer: PmbusAnswer<number>): number | Objection {
    this.#declinesOpenly ||= answer.kind === "refused";
    if (answer.kind !== "value") {
      const isLacked = answer.kind === "refused" && this.unit.part.isGeneric;
      return { outcome: isLacked ? "lacked" : "failed", error: answer.error };
    }
    this.#floats ||= answer.value === ALL_ONES && !QUANTITIES[quantity].signed;
    this.#isReady ||= answer.value !== ALL_ONES;
    return answer.value;
  }

  /** Most words need no further question to the part, and so no promise. */
  #judge(page: Page, channel: Channel, word: number): Verdict | Promise<Verdict> {
    if (word !== 0 && word !== ALL_ONES && !page.screen) return convert(page, channel, word);
    return this.#examine(page, channel, word);
  }

  async #examine(page: Page, channel: Channel, word: number): Promise<Verdict> {
    return (await this.#doubt(channel, word)) ?? (await page.screen?.(channel, word)) ?? convert(page, channel, word);
  }

  /** All ones and zero are what parts send in place of a measurement, but each can also be one. */
  async #doubt({ name, quantity }: Channel, word: number): Promise<Objection | undefined> {
    const { link } = this.sweep;
    const because = (why: string): BuswayError => failure(link, "DEVICE_FAULT", `${name} reads ${why}`);
    const untilCleared = "which cannot be told from no answer until the CML fault is cleared";
    if (word === 0 && this.sweep.doubtsZero?.() && !this.#floats)
      return { outcome: "failed", error: because(`zero, ${untilCleared}`) };
    if (word !== ALL_ONES) return undefined;

    if (QUANTITIES[quantity].signed && !this.#floats) {
      if (!((await link.status()) & CML_FAULT)) return undefined;
      return { outcome: "failed", error: because(`0xffff, ${untilCleared}`) };
    }
    // From a part that has another way to decline, or that gives nothing else, all ones means that it is not ready.
    const isItsRefusal = this.unit.part.isGeneric && !this.#declinesOpenly && this.#isReady;
    return { outcome: isItsRefusal ? "lacked" : "failed", error: because("0xffff, which is taken for no answer") };
  }
}
