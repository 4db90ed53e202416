/**
 * What a part with no table was found to lack. Asking for that raises a fault and may raise an alert, so most sweeps
 * skip it. But a supply can be swapped between two sweeps with no sign at all, so a survey asks for everything
 * again: every few seconds, after the device has failed, and as soon as it does anything unexpected.
 */
import type { BuswayError } from "../../../common/errors.js";
import { isUnsupported } from "../device-io.js";
import { MFR_MODEL, MFR_SERIAL } from "./commands.js";
import { hasInvalidCommandFault } from "./faults.js";
import { readOptionalBlock } from "./info.js";
import { type Inquiry, Probe } from "./inquiry.js";
import type { Link, PmbusAnswer } from "./link.js";

const SURVEY_INTERVAL_MS = 5000;

/** Answers that change when the part does, and seldom otherwise. */
const TRAITS = /^(vout-mode|fan-config|model|serial)/;
/** Without this the scale is a guess, so its absence is not taken on trust for even one sweep. */
const ALWAYS_ASKED = /^vout-mode/;

export interface Sweep extends Inquiry {
  /** Whether a zero may be the part's answer to a command that it lacks, with no way to tell. */
  doubtsZero?(): boolean;
  /** Called after a page's last command, while it is still selected. */
  endPage?(): Promise<void>;
}

interface Survey {
  readonly at: number;
  readonly missing: ReadonlyMap<string, BuswayError>;
  readonly isBlind: boolean;
  readonly doubtsZero: boolean;
  readonly traits: ReadonlyMap<string, string>;
}

/** The part has not behaved as the last survey said. */
class Surprise extends Error {}

function traitOf(name: string, answer: PmbusAnswer<unknown>): string | undefined {
  if (answer.kind === "failed" || !(name === "page" || TRAITS.test(name))) return undefined;
  if (answer.kind === "refused") return "missing";
  return name === "page" ? "present" : String(answer.value);
}

/** A string that the controller cannot carry is no reason to go without the readings. */
async function readIdentity(link: Link, command: number): Promise<string | undefined> {
  try {
    return (await readOptionalBlock(link, command))?.toString("hex");
  } catch (error) {
    if (isUnsupported(error)) return undefined;
    throw error;
  }
}

export class Repertoire {
  #last: Survey | undefined;
  #isStale = false;

  /** @param onChange Called when the part shows signs of being another. */
  constructor(private readonly onChange: () => void) {}

  /** Whether its PAGE is known to be readable, so that it can be put back on a page. */
  get givesPage(): boolean {
    return this.#last?.traits.get("page") === "present";
  }

  /** The next sweep believes nothing that it has not seen for itself. */
  doubt(): void {
    this.#isStale = true;
  }

  /** Runs `read`, and again as a survey if the part surprises it. */
  async sweep<T>(link: Link, read: (sweep: Sweep) => Promise<T>): Promise<T> {
    const last = this.#last;
    if (last && !this.#isStale && performance.now() - last.at < SURVEY_INTERVAL_MS) {
      try {
        return await read(recall(link, last));
      } catch (error) {
        if (!(error instanceof Surprise)) throw error;
      }
    }
    return this.#survey(link, read);
  }

  /** A sweep that leaves a raised fault as it is. It cannot see what the part disowns, so nothing is learnt from it. */
  blindly(link: Link): Sweep {
    const missing = this.#isStale ? undefined : this.#last?.missing;
    const probe = Probe.blind(link);
    return {
      link,
      doubtsZero: () => (missing ? (this.#last?.doubtsZero ?? false) : probe.doubtsZero),
      async ask(name, read) {
        const error = missing?.get(name);
        return error && !ALWAYS_ASKED.test(name) ? { kind: "refused", error } : probe.ask(name, read);
      },
    };
  }

  async #survey<T>(link: Link, read: (sweep: Sweep) => Promise<T>): Promise<T> {
    const at = performance.now();
    const last = this.#last;
    const probe = await Probe.afresh(link, last && !this.#isStale ? last.missing : new Map());
    // A trait that cannot be read this time keeps its last value.
    const traits = new Map(last?.traits);
    const sweep: Sweep = {
      link,
      doubtsZero: () => probe.doubtsZero,
      async ask(name, readOne) {
        const answer = await probe.ask(name, readOne);
        const trait = traitOf(name, answer);
        if (trait !== undefined) traits.set(name, trait);
        return answer;
      },
    };
    const result = await read(sweep);
    const { doubtsZero } = probe;
    await sweep.ask("model", () => readIdentity(link, MFR_MODEL));
    await sweep.ask("serial", () => readIdentity(link, MFR_SERIAL));

    if ([...(last?.traits ?? [])].some(([name, trait]) => traits.get(name) !== trait)) this.onChange();
    this.#last = { at, missing: probe.missing, isBlind: probe.isBlind, doubtsZero, traits };
    this.#isStale = false;
    return result;
  }
}

/** A sweep that goes by the last survey, and throws `Surprise` if that turns out to be wrong. */
function recall(link: Link, { missing, isBlind, doubtsZero, traits }: Survey): Sweep {
  const checkNothingWasDisowned = async (): Promise<void> => {
    if (!isBlind && (await hasInvalidCommandFault(link))) throw new Surprise();
  };
  return {
    link,
    doubtsZero: () => doubtsZero,
    endPage: checkNothingWasDisowned,
    async ask(name, read) {
      const error = missing.get(name);
      if (error && !ALWAYS_ASKED.test(name)) return { kind: "refused", error };
      const answer = await (error ? (await Probe.afresh(link, missing)).ask(name, read) : link.ask(read));
      const trait = traitOf(name, answer);
      const isAsBefore = trait === undefined ? answer.kind !== "refused" : trait === traits.get(name);
      if (!isAsBefore) throw new Surprise();
      return answer;
    },
  };
}
