/** What all EEPROMs do: an offset that counts up, writes that wrap in their page, and a write cycle. */
import * as v from "valibot";
import { described, flag, integer, matching, type Values } from "../../../../common/schema.js";

export const MEMORY_STATE = {
  data: described(
    "The first bytes of the memory, in hex. The rest is 0xff.",
    v.optional(matching(/^\s*(?:[0-9a-fA-F]{2}\s*)*$/, "a run of hex bytes"), ""),
  ),
  "write-protected": flag("Acknowledge writes, and ignore them."),
  "refuses-data": flag("Refuse the data of a write, as other parts do while they are protected."),
  "write-ms": described("How long it NACKs after a write.", v.optional(integer(0, 60_000), 5)),
};

export class MemoryCells {
  readonly bytes: Uint8Array;
  offset = 0;
  #pending = new Map<number, number>();
  #readyAt = 0;

  constructor(
    size: number,
    private readonly pageSize: number,
    private readonly state: Values<typeof MEMORY_STATE>,
  ) {
    this.bytes = new Uint8Array(size).fill(0xff);
    this.bytes.set(Buffer.from(state.data.replace(/\s/g, ""), "hex").subarray(0, size));
  }

  get busy(): boolean {
    return performance.now() < this.#readyAt;
  }

  /** Reads roll over within a window of this size. */
  read(window = this.bytes.length): number {
    const byte = this.bytes[this.offset] ?? 0xff;
    this.#advance(window);
    return byte;
  }

  /** Returns whether it acknowledges the byte. */
  write(byte: number): boolean {
    if (this.state["refuses-data"]) return false;
    this.#pending.set(this.offset, byte);
    this.#advance(this.pageSize);
    return true;
  }

  /** Only a STOP starts the write cycle; a repeated START drops what was written. */
  abandon(): void {
    this.#pending.clear();
  }

  commit(): void {
    if (this.#pending.size > 0 && !this.state["write-protected"]) {
      for (const [offset, byte] of this.#pending) this.bytes[offset] = byte;
      this.#readyAt = performance.now() + this.state["write-ms"];
    }
    this.abandon();
  }

  #advance(window: number): void {
    this.offset += (this.offset + 1) % window === 0 ? 1 - window : 1;
  }
}
