import type { BuswayError } from "../../../common/errors.js";
import type { Caller } from "../lock/caller.js";
import type { Port } from "../tree/tree.js";
import type { Admitted } from "./admit.js";
import type { MuxWrite } from "./route.js";

/** One thing to do on the wire. Each has a reply, which is empty unless it is a transfer that reads. */
export type Item =
  | Admitted
  /** Connects a port, and closes every mux on it that can be closed. */
  | { readonly kind: "connect"; readonly path: string; readonly port: Port }
  /** Sets one mux. */
  | { readonly kind: "set"; readonly path: string; readonly write: MuxWrite };

export interface Outcome {
  /** One for each item that succeeded. */
  readonly replies: readonly Uint8Array[];
  /** Why the next one failed. */
  readonly error: BuswayError | undefined;
}

/** What one transaction has done on the wire so far. */
export class Usage {
  wireTouched = false;
  /** How many of its own transfers have succeeded. */
  answers = 0;
  /** All the time that was spent for it, mux writes and their timeouts included. */
  wireMs = 0;
  /** The part of that which it chose: its own transfers, and their delays. */
  ownMs = 0;
  /** The serial of the last thing that was learnt of a mux before it began. */
  beganAfter: number | undefined;
}

/** The transaction that a job belongs to, as the sequencer sees it. */
export interface JobOwner {
  readonly caller: Caller;
  readonly usage: Usage;
  /** Why its job must stop before the next list, if it must. */
  whyStop(hasBegun: boolean): BuswayError | undefined;
  /** If the job is all that the transaction has: returns it to the lock's queue, unbegun, to be made again. */
  readonly giveBack?: (() => void) | undefined;
}

/** Items to run in order, with no others in between, until one fails. */
export class Job {
  readonly replies: Uint8Array[] = [];
  /** How many items are done, or in a list that is on its way. */
  planned = 0;
  /** The serial of the last thing that was learnt of a mux before its current item was first planned. */
  itemBeganAfter: number | undefined;
  wireTouched = false;
  isFinished = false;

  /**
   * @param role `aside` is the server's own work in the middle of another job, on a segment that is already
   * connected: driving a mux's pins, or probing. It is not routed, and its failure starts no recovery.
   */
  constructor(
    readonly owner: JobOwner,
    readonly items: readonly Item[],
    private readonly done: (outcome: Outcome) => void,
    readonly role: "routed" | "aside" = "routed",
  ) {}

  /** That of the first item that is not done. */
  get path(): string {
    return this.items[this.replies.length]?.path ?? "";
  }

  touchWire(): void {
    this.wireTouched = true;
    this.owner.usage.wireTouched = true;
  }

  succeed(reply: Uint8Array): void {
    this.itemBeganAfter = undefined;
    if (this.replies.push(reply) === this.items.length) this.finish();
  }

  finish(error?: BuswayError): void {
    this.isFinished = true;
    this.done({ replies: this.replies, error: error?.with({ path: this.path, wireTouched: this.wireTouched }) });
  }
}
