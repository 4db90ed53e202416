/** The path of an operation. Unary calls, pipelines and holds all come through here. */
import { asBuswayError, BuswayError, invalid } from "../../../common/errors.js";
import { submit, transact, transactToChange } from "../../i2c/transaction/transaction.js";
import { suppliesFor } from "../../i2c/tree/supply.js";
import type { Controller } from "../../i2c/tree/tree.js";
import type { Admitted } from "../../i2c/wire/admit.js";
import type { Outcome } from "../../i2c/wire/job.js";
import type { Call } from "../transport/call.js";
import type { ExclusiveRow, ListRow, Row } from "./row.js";

/** A longer list is dropped while it waits, and made again in its turn: a run of 256 registers is 256 transfers. */
const LONGEST_KEPT = 2;

export async function execute<Request, Response>(
  call: Call,
  row: Row<Request, Response>,
  request: Request,
): Promise<Response> {
  // A poll or a sweep is made of operations and transactions of its own.
  if (row.kind === "many") return row.run(call, request);
  try {
    // Decode and admit: paths, ranges, grants, guards, and what the controller can do. Nothing has been sent.
    const admission = new Admission(call, row, request);
    const { controller } = admission;
    if (row.kind === "exclusive")
      return await transactToChange(call, controller, (transaction) => row.run(transaction, call, request));
    if (admission.needsPower) {
      // Whether its devices have power is found out in its own turn, which a shared list has no room for.
      const outcome = await transact(call, controller, (transaction) =>
        transaction.attempt(admission.current().map(({ access }) => access)),
      );
      return row.answer(outcome, admission.list, call, request);
    }

    // Queue at the lock. In its turn, the controller's sequencer routes it, runs it and recovers from any failure.
    const outcome = await new Promise<Outcome>((ended, refused) =>
      submit(call, controller, { cycles: admission.cycles, lists: () => [admission.current()], ended, refused }),
    );

    // Answer. The next list has gone to the backend by now.
    return row.answer(outcome, admission.list, call, request);
  } catch (error) {
    if (row.kind === "list" && row.answerRefusal) return row.answerRefusal(asBuswayError(error), call);
    throw error;
  }
}

export function checkHeld({ hold, isOnHoldStream }: Call, controller: Controller): void {
  if (!isOnHoldStream || hold?.lockOn(controller)) return;
  const held = hold?.controllers.map(({ name }) => name).join(", ");
  throw new BuswayError("NOT_HELD", `this hold covers ${held}, not ${controller.name}`, { path: controller.name });
}

function checkOneController(list: readonly Admitted[], controller: Controller): void {
  const failedStep = list.findIndex(({ access }) => access.port.controller !== controller);
  const path = list[failedStep]?.path;
  if (path)
    throw invalid(`${path} is not on ${controller.name}: a batch runs on one controller`, path).with({ failedStep });
}

/** An operation's transfers, checked now so that a refusal comes at once. What counts is the tree that they meet. */
class Admission<Request> {
  readonly controller: Controller;
  readonly cycles: number;
  /** It reaches a device that is powered by something. */
  readonly needsPower: boolean;
  /** Empty while a long list waits. */
  list: readonly Admitted[];
  readonly #version: number;
  readonly #capabilities: unknown;

  constructor(
    private readonly call: Call,
    private readonly row: ListRow<Request, unknown> | ExclusiveRow<Request, unknown>,
    private readonly request: Request,
  ) {
    const list = row.admit(call, request);
    const controller = list[0]?.access.port.controller;
    if (!controller) throw invalid("a batch needs at least one step");
    checkOneController(list, controller);
    checkHeld(call, controller);
    this.controller = controller;
    this.cycles = list.reduce((sum, { cycles }) => sum + cycles, 0);
    this.needsPower = controller.tree.hasSupplies && list.some(({ access }) => suppliesFor(access).length > 0);
    this.list = list.length > LONGEST_KEPT ? [] : list;
    this.#version = controller.tree.version;
    this.#capabilities = controller.backend.capabilities;
  }

  current(): readonly Admitted[] {
    const { tree, backend } = this.controller;
    if (this.list.length > 0 && tree.version === this.#version && backend.capabilities === this.#capabilities)
      return this.list;
    this.list = this.row.admit(this.call, this.request);
    checkOneController(this.list, this.controller);
    return this.list;
  }
}
