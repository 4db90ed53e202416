/** The readings that a device has given. One of those that stops is an error, and never just a shorter list. */
import type { BuswayError } from "../../../common/errors.js";
import type { Measurement, SensorName } from "../driver.js";

/** How long the readings of a part that was replaced are still reported as lost, so that the change is noticed. */
const NOTICE_MS = 3000;

/** What became of one reading in a sweep. */
export type Finding = SensorName & { readonly page: number } & (
    | { readonly outcome: "value"; readonly value: number }
    | { readonly outcome: "failed"; readonly error: BuswayError }
    /** The device does not have it. That is an error only if it used to. */
    | { readonly outcome: "lacked"; readonly error: BuswayError }
  );

interface Entry extends SensorName {
  readonly page: number;
  /** Set when the part that gave it may have gone. On the clock of `performance.now()`. */
  expiresAt?: number;
}

export class Roster {
  readonly #given = new Map<string, Entry>();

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

    const measurements = findings.flatMap((finding): Measurement | [] => {
      const { name, kind, page } = finding;
      if (finding.outcome === "value") {
        this.#given.set(name, { name, kind, page });
        return { name, kind, value: finding.value };
      }
      return finding.outcome === "failed" || this.#given.has(name) ? { name, kind, error: finding.error } : [];
    });
    const seen = new Set(findings.map(({ name }) => name));
    const unseen = [...this.#given.values()].filter(({ name }) => !seen.has(name));
    return [...measurements, ...unseen.map(({ name, kind }) => ({ name, kind, error: lost(name) }))];
  }
}
