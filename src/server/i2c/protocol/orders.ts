/** What the server leaves with a relay, for it to do by itself. docs/relay.md says when and why. */
import type { Step } from "./backend.js";

/**
 * The orders for one controller or one pin. An order takes the place of the one before, and undefined withdraws it. It
 * is in force before anything that is sent after it, so there is no need to wait. Each promise resolves once the relay
 * has the order or the link has failed, and never rejects.
 */
export interface Orders<Order> {
  /** For when the link fails: after the transfer in flight, and after a timed order that is counting down. */
  leave(order: Order | undefined): Promise<void>;
  /** The end of a pulse. Each later list, or change of the pin, starts the count afresh as it ends, link or no link. */
  time(order: Order | undefined, afterMs: number): Promise<void>;
}

/** Steps that are run until one fails. The next chore is run either way. */
export type Chore = readonly ChoreStep[];

export type ChoreStep = TransferChoreStep | LineChoreStep;

export interface TransferChoreStep {
  readonly kind: "transfer";
  readonly step: Step;
  /** The chore goes on even if this fails. */
  readonly mayFail: boolean;
  /** Unless zero, it is an SMBus write-byte, and these bits come from a read-byte of the same register. */
  readonly keepBits: number;
  /** How long to wait afterwards. */
  readonly delayMs: number;
}

/** Sets a pin that needs no bus, for a mux that is switched by pins. Only its provider and the relay look inside. */
export interface LineChoreStep {
  readonly kind: "line";
  readonly fd: number;
  readonly config: ArrayBuffer;
}

/** The link to the relay that has a controller. */
export interface ControllerLink {
  /** Why it is down. Undefined while it is up. */
  readonly failure: string | undefined;
  /** Calls back whenever it has gone down or come up. Returns the way to stop. */
  onChange(listener: () => void): () => void;
  /** The standing order outlasts the link, and is given to each new relay. */
  readonly orders: Orders<readonly Chore[]>;
  /** Brings what is known of the kernel's drivers up to date, and says whether that has changed. It never rejects. */
  look(): Promise<boolean>;
}
