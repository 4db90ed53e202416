import type { BuswayError } from "../../../common/errors.js";
import type { Caller } from "../lock/caller.js";
import type { Port } from "../tree/tree.js";
import type { Admitted } from "./admit.js";

/** A port to connect, with no transfer to follow. */
export interface Connect {
  readonly connect: Port;
}

export interface Outcome {
  /** One for each access that succeeded. */
  readonly replies: readonly Uint8Array[];
  /** Why the next one failed. */
  readonly error: BuswayError | undefined;
}

/** Accesses to run in order, with no others in between, until one fails. */
export class Job {
  readonly replies: Uint8Array[] = [];
  wireTouched = false;
  finished = false;

  constructor(
    readonly caller: Caller,
    readonly items: readonly (Admitted | Connect)[],
    private readonly done: (outcome: Outcome) => void,
  ) {}

  get path(): string {
    const item = this.items[this.replies.length];
    return item && "connect" in item ? item.connect.path : (item?.path ?? "");
  }

  finish(error?: BuswayError): void {
    this.finished = true;
    const wireTouched = this.wireTouched;
    this.done({ replies: this.replies, error: error?.with({ path: this.path, wireTouched }) });
  }

  succeed(reply: Uint8Array): void {
    this.replies.push(reply);
    if (this.replies.length === this.items.length) this.finish();
  }
}
