/** The calls about reservations. A reservation outlives a stream whose client fell silent, so it is kept here. */
import type { Http2Session } from "node:http2";
import { type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { BuswayError, checkRange, invalid } from "../../../common/errors.js";
import { MAX_TIMER_MS } from "../../../common/limits.js";
import * as pb from "../../../gen/busway/v1/reservation_pb.js";
import type { Policy } from "../../access/policy.js";
import type { Board } from "../../board/board.js";
import type { Cleanup } from "../../i2c/transaction/cleanup.js";
import type { Controller } from "../../i2c/tree/tree.js";
import type { Access } from "../../i2c/wire/admit.js";
import type { Reservation } from "../../reservations/reservation.js";
import { Reservations } from "../../reservations/reservations.js";
import { overSetting } from "../../settings.js";
import { admitEach, totalWireMs } from "../operations/admit-all.js";
import { ENDINGS } from "../operations/lock-bus.js";
import { accessOf, type StepKind } from "../operations/steps.js";
import type { Call, Replies, Requests } from "../transport/call.js";
import { Silence } from "../transport/silence.js";
import { weigh } from "../transport/weigh.js";
import { encodeExpiry, encodeGrant, encodeStanding, listReservations } from "./messages.js";
import { checkDuration, termsOf } from "./terms.js";

/** Roughly what each keeps in memory. */
const BYTES = { reservation: 4096, path: 1024 };

const REPLACED = new BuswayError("HOLD_LOST", "another stream has reattached to the reservation");

/** What goes with a reservation from one stream to the next. */
interface Account {
  /** What its registered clean-up counts for in the tenant's quota. */
  cleanupBytes: number;
  /** Lets go of its present stream, and of all that would end it on that stream's behalf. */
  detach(): void;
}

export class Desk {
  readonly reservations: Reservations;
  readonly #accounts = new WeakMap<Reservation, Account>();
  readonly #silences = new WeakMap<Http2Session, Silence>();

  constructor(board: Board) {
    this.reservations = new Reservations(board);
  }

  reserve(
    requests: Requests<typeof pb.ReserveRequestSchema>,
    call: Call,
    replies: Replies<typeof pb.ReserveResponseSchema>,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      let reservation: Reservation | undefined;
      requests.listen(
        (message) => {
          if (reservation && (message.request || message.reattach))
            throw invalid("only the stream's first message may have request or reattach");
          if (!reservation) {
            reservation = this.#named(call, message);
            this.#attach(reservation, call, this.#silenceOf(requests.connection), replies).then(resolve, reject);
          }
          if (message.release) void reservation.end("released");
        },
        () => (reservation ? void reservation.end("half-closed") : resolve()),
      );
    });
  }

  extend(
    { byMs }: pb.ExtendReservationRequest,
    call: Call,
  ): MessageInitShape<typeof pb.ExtendReservationResponseSchema> {
    const reservation = this.#own(call);
    checkRange("the extension", byMs, 1, MAX_TIMER_MS);
    checkDuration(call, "a reservation's time, with its extensions,", reservation.durationMs + byMs);
    reservation.extend(byMs);
    return { ...encodeExpiry(reservation) };
  }

  setCleanup(request: pb.SetReservationCleanupRequest, call: Call): void {
    const { policy, quota, settings } = call;
    const reservation = this.#own(call);
    const kinds = request.steps.map(({ kind }) => kind);
    const admitted = admitEach(call, kinds, (kind) => accessOf(policy, kind));
    const wireMs = totalWireMs(admitted);
    if (wireMs > reservation.terms.cleanupWireMs)
      throw overSetting("cleanupWireMs", settings.cleanupWireMs, `this would take ${Math.ceil(wireMs)}`);

    const cleanups = new Map<Controller, Cleanup>();
    const controllers = admitted.map(({ access }) => access.port.controller);
    for (const controller of new Set(controllers)) {
      const isHere = (_: unknown, index: number): boolean => controllers[index] === controller;
      const steps = kinds.filter(isHere).map((kind) => stepOf(policy, kind));
      cleanups.set(controller, { steps, wireMs: totalWireMs(admitted.filter(isHere)) });
    }
    const account = this.#accountOf(reservation);
    const bytes = toBinary(pb.SetReservationCleanupRequestSchema, request).length + weigh(request);
    quota.take("bytes", bytes - account.cleanupBytes);
    account.cleanupBytes = bytes;
    reservation.setCleanup(cleanups);
  }

  list({ policy }: Call, controller: Controller | undefined): MessageInitShape<typeof pb.ReservationStateSchema>[] {
    return listReservations(policy, this.reservations, controller);
  }

  #own({ reservation: pass, lifetime }: Call): Reservation {
    lifetime.check();
    const reservation = pass && this.reservations.byId(pass.id);
    if (reservation) return reservation;
    throw invalid("this call needs the token of a reservation, as BUSWAY_RESERVATION has it");
  }

  #accountOf(reservation: Reservation): Account {
    const account = this.#accounts.get(reservation) ?? { cleanupBytes: 0, detach() {} };
    this.#accounts.set(reservation, account);
    return account;
  }

  #silenceOf(connection: Http2Session | undefined): Silence | undefined {
    if (!connection || connection.destroyed) return undefined;
    const silence = this.#silences.get(connection) ?? new Silence(connection);
    this.#silences.set(connection, silence);
    return silence;
  }

  #named(call: Call, { request, reattach }: pb.ReserveRequest): Reservation {
    if (request && !reattach) return this.#open(call, request);
    if (reattach && !request) return this.reservations.byReattachKey(reattach, call.identity.tenant);
    throw invalid("the stream's first message must have either request or reattach");
  }

  #open(call: Call, request: pb.ReservationRequest): Reservation {
    const { quota } = call;
    const terms = termsOf(call, request);
    const bytes = BYTES.reservation + BYTES.path * terms.wanted.length;
    quota.check("reservations", 1);
    quota.take("bytes", bytes);
    quota.take("reservations");
    const { waitMs } = request;
    const waitUntil = waitMs === undefined ? call.waitUntil : performance.now() + Math.min(waitMs, MAX_TIMER_MS);
    const reservation = this.reservations.open({ ...call, waitUntil }, terms);
    const account = this.#accountOf(reservation);
    void reservation.ended.then(() => {
      account.detach();
      quota.give("reservations");
      quota.give("bytes", bytes + account.cleanupBytes);
    });
    return reservation;
  }

  /** Makes the reservation follow this stream. Settles as the stream should. */
  async #attach(
    reservation: Reservation,
    call: Call,
    silence: Silence | undefined,
    replies: Replies<typeof pb.ReserveResponseSchema>,
  ): Promise<void> {
    const account = this.#accountOf(reservation);
    account.detach();
    const unfollow = follow(reservation, call, silence);
    account.detach = () => {
      unfollow();
      if (!reservation.lifetime.ended) call.lifetime.end(REPLACED);
    };

    replies.send({ reattachKey: reservation.reattachKey, graceMs: reservation.terms.graceMs });
    reservation.onChange = () => {
      const { standing, isGranted } = reservation;
      if (call.lifetime.ended) return;
      if (standing) replies.send({ queued: encodeStanding(call.policy, standing) });
      if (!isGranted) return;
      replies.send({ granted: encodeGrant(call.policy, reservation, this.reservations.endingsBefore(reservation)) });
    };
    reservation.onChange();

    const reason = await new Promise<BuswayError>((resolve) => {
      call.lifetime.onEnd(reservation.lifetime.onEnd(resolve));
    });
    if (reason.holdEnding !== "released" && reason.holdEnding !== "half-closed") throw reason;
    const outcome = await reservation.ended;
    if (outcome && !call.lifetime.ended) replies.send({ finished: { cleanupFailed: outcome.cleanupFailed } });
  }
}

/** It keeps the tenant's view and the step, and not the call that they came in. */
function stepOf(policy: Policy, kind: StepKind): () => Access {
  return () => accessOf(policy, kind);
}

/** Ends the reservation with the call or, if its client fell silent, a grace time later. Returns a function that stops. */
function follow(reservation: Reservation, call: Call, silence: Silence | undefined): () => void {
  const { graceMs } = reservation.terms;
  let grace: NodeJS.Timeout | undefined;
  reservation.isSilent = false;
  // The call's own lifetime will not do: there is no call during the grace time, and a revocation must still apply.
  const forgetSession = call.session.onEnd(({ message }) => void reservation.end("revoked", message));
  const forgetCall = call.lifetime.onEnd(({ reason, message }) => {
    if (reservation.lifetime.ended) return;
    const ending = ENDINGS[reason];
    if (ending === "disconnected" && silence?.isTheCause) {
      reservation.isSilent = true;
      grace = setTimeout(() => reservation.end(ending, `its client was silent for ${graceMs} ms of grace`), graceMs);
    } else void reservation.end(ending ?? "revoked", ending ? undefined : message);
  });
  return () => {
    clearTimeout(grace);
    forgetSession();
    forgetCall();
  };
}
