/** Values by key, kept so that finding those which overlap a key takes no longer for there being many others. */
import { keysAbove } from "./asset.js";

function file<Value>(index: Map<string, Set<Value>>, key: string, value: Value): void {
  index.set(key, (index.get(key) ?? new Set<Value>()).add(value));
}

function unfile<Value>(index: Map<string, Set<Value>>, key: string, value: Value): void {
  const values = index.get(key);
  if (values?.delete(value) && values.size === 0) index.delete(key);
}

export class KeyIndex<Value> {
  readonly #at = new Map<string, Set<Value>>();
  readonly #below = new Map<string, Set<Value>>();

  get isEmpty(): boolean {
    return this.#at.size === 0;
  }

  add(key: string, value: Value): void {
    file(this.#at, key, value);
    for (const above of keysAbove(key)) file(this.#below, above, value);
  }

  delete(key: string, value: Value): void {
    unfile(this.#at, key, value);
    for (const above of keysAbove(key)) unfile(this.#below, above, value);
  }

  /** At the key or above it, nearest first. */
  over(key: string): Value[] {
    // Each transfer comes here while anything is reserved, so it makes no list of keys.
    const found: Value[] = [];
    for (let end = key.length; end > 0; end = key.lastIndexOf("/", end - 1)) {
      const values = this.#at.get(key.slice(0, end));
      if (values) found.push(...values);
    }
    return found;
  }

  /** Below the key, and not at it. */
  below(key: string): Value[] {
    return [...(this.#below.get(key) ?? [])];
  }

  overlapping(key: string): Value[] {
    return [...this.over(key), ...this.below(key)];
  }
}
