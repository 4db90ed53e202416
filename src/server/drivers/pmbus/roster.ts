/** The readings that a device has given. One of those that stops is an error, and never just a shorter list. */
import type { BuswayError } from "../../../common/errors.js";
import type { Measurement, SensorName } from "../driver.js";

/** How long the readings of a part that was replaced are still reported as lost, so that the change is noticed. */
const NOTICE_MS = 3000;

/** What became of one reading in a sweep. */
export type Finding = SensorName & { readonly page: number } & (
    | { readonly outcome: "value"; readonly value: number; readonly word: number }
    | { readonly outcome: "failed"; readonly error: BuswayError }
    /** The device does not have it. That is an error only if it used to. */
    | { readonly outcome: "lacked"; readonly error: BuswayError }
  );

interface Entry extends SensorName {
  readonly page: number;
  /** The last report that came across it. */
  seenIn: number;
  /** Set when the part that gave it may have gone. On the clock of `performance.now()`. */
  expiresAt?: number;
}

export class Roster {
  readonly #given = new Map<string, Entry>();
  #reports = 0;

  on(page: number): SensorName[] {
    return [...this.#given.values()].filter((entry) => entry.page === page);
  }

  /** The device was absent, or has changed, so it may be a part that never had these readings. */
  mayBeAnotherPart(): void {
    for (const entry of this.#given.values()) entry.expiresAt ??= performance.now() + NOTICE_MS;
  }

  /** Somebody has asked for the reading to stop. */
  forget(name: string): void {
    this.#given.delete(name);
  }

  /**
   * @param startedAt When the sweep began. However long it took, it reports a loss that it was the first to see.
   * @param lost The error for a reading that was given before, and that the sweep did not come across.
   */
  report(findings: readonly Finding[], startedAt: number, lost: (name: string) => BuswayError): Measurement[] {
    for (const { name, expiresAt = Infinity } of this.#given.values()) if (expiresAt <= startedAt) this.forget(name);

    const measurements: Measurement[] = [];
    const report = ++this.#reports;
    for (const finding of findings) {
      const { name, kind, page } = finding;
      const entry = this.#given.get(name);
      if (finding.outcome === "value") {
        this.#given.set(name, { name, kind, page, seenIn: report });
        measurements.push({ name, kind, value: finding.value });
        continue;
      }
      if (entry) entry.seenIn = report;
      if (entry || finding.outcome === "failed") measurements.push({ name, kind, error: finding.error });
    }
    for (const { name, kind, seenIn } of this.#given.values())
      if (seenIn !== report) measurements.push({ name, kind, error: lost(name) });
    return measurements;
  }
}
