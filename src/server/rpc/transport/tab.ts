import type { Quota } from "../../access/quota.js";

/** The bytes that one call has taken from its tenant's quota. Whatever is left is given back when its stream closes. */
export class Tab {
  #bytes = 0;
  #isClosed = false;

  constructor(private readonly quota: Quota) {}

  /** Throws if there is no room. */
  take(bytes: number): void {
    if (this.#isClosed) return;
    this.quota.take("bytes", bytes);
    this.#bytes += bytes;
  }

  give(bytes: number): void {
    if (this.#isClosed) return;
    this.quota.give("bytes", bytes);
    this.#bytes -= bytes;
  }

  close(): void {
    this.give(this.#bytes);
    this.#isClosed = true;
  }
}
