/** Runs work one at a time, in order. A failure does not stop what is behind it. */
export class Serial {
  #last: Promise<unknown> = Promise.resolve();

  run<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.#last.then(work);
    this.#last = result.catch(() => {});
    return result;
  }

  /** Resolves once all that has been asked for so far is done. */
  async settled(): Promise<void> {
    await this.#last;
  }
}
