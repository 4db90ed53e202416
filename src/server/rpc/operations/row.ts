/** What the table says of one kind of operation. There are three ways to use a controller, and so three kinds of row. */
import type { BuswayError } from "../../../common/errors.js";
import type { Transaction } from "../../i2c/transaction/transaction.js";
import type { Admitted } from "../../i2c/wire/admit.js";
import type { Outcome } from "../../i2c/wire/job.js";
import type { Call } from "../transport/call.js";

interface QueuesOnce<Request> {
  /** A path on the controller that it queues for. */
  pathOf(request: Request): string | undefined;
  /** Decodes the request, and checks all that it will send. It is called again if the tree changes during the wait. */
  admit(call: Call, request: Request): readonly Admitted[];
}

/** All its transfers are known beforehand. */
export interface ListRow<Request, Response> extends QueuesOnce<Request> {
  readonly kind: "list";
  answer(outcome: Outcome, list: readonly Admitted[], call: Call, request: Request): Response;
  /** For one whose response has room for a refusal. It throws any that does not belong there. */
  answerRefusal?(error: BuswayError, call: Call): Response;
}

/** It needs the controller to itself, since what it sends depends on what it reads. */
export interface ExclusiveRow<Request, Response> extends QueuesOnce<Request> {
  readonly kind: "exclusive";
  run(transaction: Transaction, call: Call, request: Request): Promise<Response>;
}

/** It queues again and again, or for several controllers, and lets others in between. */
export interface ManyRow<Request, Response> {
  readonly kind: "many";
  run(call: Call, request: Request): Promise<Response>;
}

export type Row<Request, Response> =
  ListRow<Request, Response> | ExclusiveRow<Request, Response> | ManyRow<Request, Response>;
