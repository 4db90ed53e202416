/**
 * Counts what a file becomes in memory, by estimate, so that one that would not fit is refused while the process
 * still lives. The count depends only on the file and the heap's limit, never on when garbage was last collected.
 */
import { getHeapStatistics } from "node:v8";
import { BuswayError } from "./errors.js";

const MEBIBYTE = 1024 * 1024;
/** The rest is for what the file replaces, for what is made from it, and for clients. */
const HEAP_SHARE = 1 / 4;
/** Only aliases can make a file of the largest size come to more. */
const CEILING_BYTES = 512 * MEBIBYTE;
/** What Node 20 and 22 add to the old space. Node 24 adds 192 MiB, where nothing that lasts can stay. */
const YOUNG_BYTES = 48 * MEBIBYTE;

/** V8 tells only the sum of its generations, so a limit on the old one is read from the flag. The last one counts. */
function heapBytes(): number {
  const flags = [process.env["NODE_OPTIONS"], ...process.execArgv].join(" ");
  const oldMebibytes = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]);
  const sum = getHeapStatistics().heap_size_limit;
  return oldMebibytes > 0 ? Math.min(sum, oldMebibytes * MEBIBYTE + YOUNG_BYTES) : sum;
}

export class MemoryBudget {
  readonly #limit: number;
  #used = 0;

  /** @param atLeast What is allowed however small the heap is. */
  constructor(atLeast = 0) {
    this.#limit = Math.max(atLeast, Math.min(CEILING_BYTES, heapBytes() * HEAP_SHARE));
  }

  /** Why no more can be taken, once too much has been. */
  get refusal(): BuswayError | undefined {
    if (this.#used <= this.#limit) return undefined;
    const raise = this.#limit < CEILING_BYTES ? "; node's --max-old-space-size raises it" : "";
    const limit = `${Math.floor(this.#limit / MEBIBYTE)} MiB`;
    return new BuswayError("LIMIT_EXCEEDED", `by here the file passes the limit on its memory, ${limit}${raise}`);
  }

  /** Whether there was room. */
  take(bytes: number): boolean {
    this.#used += bytes;
    return this.#used <= this.#limit;
  }
}
