/** Ways to ask a part for something that it may lack. */
import type { BuswayError } from "../../../common/errors.js";
import { clearInvalidCommandFault, hasInvalidCommandFault } from "./faults.js";
import { failure, type Link, type PmbusAnswer } from "./link.js";

export interface Inquiry {
  readonly link: Link;
  /** @param name What the answer is remembered by. */
  ask<T>(name: string, read: () => Promise<T>): Promise<PmbusAnswer<T>>;
}

/** For a part with a table, which says what it has. */
export function plainInquiry(link: Link): Inquiry {
  return { link, ask: (_, read) => link.ask(read) };
}

/** For a part with no table. After each command, it looks for the invalid-command fault, as Linux does. */
export class Probe implements Inquiry {
  /** What the part lacks, by name, and how it said so. */
  readonly missing = new Map<string, BuswayError>();
  /** It has refused a command on the wire, so those that it acknowledges are its own. */
  #refusesOutright = false;

  private constructor(
    readonly link: Link,
    /** The fault is raised and stays so, and so says nothing of any one command. */
    public isBlind: boolean,
    private readonly missingBefore: ReadonlyMap<string, unknown>,
  ) {}

  /** For a sweep, which clears a fault that was raised before it, so as to see its own. */
  static async afresh(link: Link, missingBefore: ReadonlyMap<string, unknown>): Promise<Probe> {
    return new Probe(
      link,
      (await hasInvalidCommandFault(link)) && !(await clearInvalidCommandFault(link)),
      missingBefore,
    );
  }

  /** For a part whose fault is raised, and is to stay so. */
  static blind(link: Link): Probe {
    return new Probe(link, true, new Map());
  }

  /**
   * For one run of a control, which may be about to show the faults, and leaves them as it found them. The result
   * gives a probe for each try at the conversation. A fault that an earlier try raised is cleared.
   */
  static discreetly(): (link: Link) => Promise<Probe> {
    let wasRaised: boolean | undefined;
    return async (link) => {
      if (wasRaised === false) return Probe.afresh(link, new Map());
      wasRaised = await hasInvalidCommandFault(link);
      return new Probe(link, wasRaised, new Map());
    };
  }

  /** Whether a zero may be the part's answer to a command that it lacks, with no way to tell. */
  get doubtsZero(): boolean {
    return this.isBlind && !this.#refusesOutright;
  }

  async ask<T>(name: string, read: () => Promise<T>): Promise<PmbusAnswer<T>> {
    const given = await this.link.ask(read, this.missingBefore.has(name));
    this.#refusesOutright ||= given.kind === "refused";
    const answer = (await this.#wasDisowned()) ? this.#disowned(name, given) : given;
    if (answer.kind === "refused") this.missing.set(name, answer.error);
    return answer;
  }

  async #wasDisowned(): Promise<boolean> {
    if (this.isBlind || !(await hasInvalidCommandFault(this.link))) return false;
    this.isBlind = !(await clearInvalidCommandFault(this.link));
    return true;
  }

  #disowned<T>(name: string, given: PmbusAnswer<T>): PmbusAnswer<T> {
    if (given.kind === "refused") return given;
    return { kind: "refused", error: failure(this.link, "DEVICE_FAULT", `it calls the command for ${name} invalid`) };
  }
}
