/** A queue in order of arrival that takes turns between tenants. */
export class Turns<T> {
  /** In the order in which the tenants are due. */
  readonly #lines = new Map<string, Set<T>>();
  #lastServed: string | undefined;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  add(tenant: string, item: T): void {
    this.#lines.set(tenant, (this.#lines.get(tenant) ?? new Set()).add(item));
    this.#size++;
  }

  delete(tenant: string, item: T): boolean {
    const line = this.#lines.get(tenant);
    if (!line?.delete(item)) return false;
    if (line.size === 0) this.#lines.delete(tenant);
    this.#size--;
    return true;
  }

  /** The tenant that was served last goes behind all the others, even those that came since. */
  #due(): [string, Set<T>][] {
    const lines = [...this.#lines];
    return [
      ...lines.filter(([tenant]) => tenant !== this.#lastServed),
      ...lines.filter(([tenant]) => tenant === this.#lastServed),
    ];
  }

  /** Removes and returns the next item, if there is one and it is wanted. */
  take(wanted?: (item: T) => boolean): T | undefined {
    const last = this.#lastServed;
    const lastLine = last === undefined || this.#lines.size < 2 ? undefined : this.#lines.get(last);
    if (last !== undefined && lastLine) {
      this.#lines.delete(last);
      this.#lines.set(last, lastLine);
    }
    for (const [tenant, line] of this.#lines) {
      for (const item of line) {
        if (wanted && !wanted(item)) return undefined;
        this.delete(tenant, item);
        this.#lastServed = tenant;
        return item;
      }
    }
    return undefined;
  }

  /** Everything, in the order in which it would be taken. */
  inOrder(): T[] {
    const ranked = this.#due().flatMap(([, line]) => [...line].map((item, round) => ({ item, round })));
    return ranked.sort((a, b) => a.round - b.round).map(({ item }) => item);
  }
}
