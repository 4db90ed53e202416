/** A page that is costly to write, on the thread that also drives the buses. All who wait for it get the same copy. */

/** Writing it takes no more than this share of the time, however many ask. */
const SHARE = 0.05;
/** So that a long stall of the whole process, taken for the page's cost, does not make a scrape time out. */
const LONGEST_REST_MS = 5000;

export class SharedPage {
  #coming: Promise<Buffer> | undefined;
  /** On the clock of `performance.now()`. */
  #restUntil = 0;

  constructor(private readonly write: () => Promise<string>) {}

  /** A copy that was begun after this call, so it is never stale. */
  next(): Promise<Buffer> {
    this.#coming ??= this.#writeAfterRest();
    return this.#coming;
  }

  async #writeAfterRest(): Promise<Buffer> {
    await new Promise((resolve) => setTimeout(resolve, Math.max(0, this.#restUntil - performance.now())));
    this.#coming = undefined;
    const beganAt = performance.now();
    const text = await this.write();
    const now = performance.now();
    this.#restUntil = now + Math.min((now - beganAt) * (1 / SHARE - 1), LONGEST_REST_MS);
    return Buffer.from(text);
  }
}
