import { BuswayError } from "../../../common/errors.js";
import { Lifetime } from "../../../common/lifetime.js";
import type { Caller } from "../lock/caller.js";
import type { Controller, Port } from "../tree/tree.js";
import { type Access, admit } from "../wire/admit.js";
import { Job, type Outcome } from "../wire/job.js";
import { runJobs } from "../wire/wire.js";

/** A way to put accesses on a controller's wire, for one who has its transaction. */
export interface Wire {
  readonly controller: Controller;
  readonly caller: Caller;
  /** In order. The first failure is thrown. */
  run(accesses: readonly Access[]): Promise<readonly Uint8Array[]>;
}

/** Exclusive use of a controller. Only a lock makes one, and all that touches a controller takes one. */
export class Transaction implements Wire {
  #wireTouched = false;
  /** A backend takes one list at a time. */
  #running = Promise.resolve();

  constructor(
    readonly controller: Controller,
    readonly caller: Caller,
    /** Why the transaction can no longer be used. */
    private readonly revoked: () => BuswayError | undefined,
  ) {}

  get wireTouched(): boolean {
    return this.#wireTouched;
  }

  checkCovers(port: Port): void {
    const revoked = this.revoked();
    if (revoked) throw revoked;
    this.checkController(port);
  }

  /** For a change in memory, which may follow its write to disk even if the hold has been lost since. */
  checkController(port: Port): void {
    if (port.controller === this.controller) return;
    // A label was moved to another controller while the request was waiting.
    throw new BuswayError("NOT_FOUND", `${port.path} is no longer on ${this.controller.name}; try again`, {
      path: port.path,
    });
  }

  /** Checks every access, then runs them in order until one fails. */
  attempt(accesses: readonly Access[]): Promise<Outcome> {
    for (const { port } of accesses) this.checkCovers(port);
    return this.#start(accesses.map((access) => admit(this.caller, access)));
  }

  /** As `attempt`, but a failure is thrown. */
  async run(accesses: readonly Access[]): Promise<readonly Uint8Array[]> {
    const { replies, error } = await this.attempt(accesses);
    if (error) throw error;
    return replies;
  }

  async io(access: Access): Promise<Uint8Array> {
    const [reply = new Uint8Array()] = await this.run([access]);
    return reply;
  }

  /** Connects a port, which closes every mux on it that can be closed. */
  connect(port: Port): Promise<Outcome> {
    this.checkCovers(port);
    return this.#start([{ connect: port }]);
  }

  /**
   * For work that must not be left half done, such as a pulse. It goes on although the caller leaves or
   * loses its hold. The wire is still ours: a hold's ending waits for the transaction.
   */
  toTheEnd(): Wire {
    return new Transaction(this.controller, { ...this.caller, lifetime: new Lifetime() }, () => undefined);
  }

  #start(items: Job["items"]): Promise<Outcome> {
    return new Promise((resolve) => {
      const job = new Job(this.caller, items, (outcome) => {
        this.#wireTouched ||= job.wireTouched;
        resolve(outcome);
      });
      this.#running = this.#running.then(() => runJobs(this.controller, [job], this.revoked));
    });
  }
}
