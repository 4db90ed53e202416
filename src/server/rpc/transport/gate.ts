/** The way in and out for every call: who is calling, what they may do, and what they may be told. */
import type { DescMethod } from "@bufbuild/protobuf";
import { BuswayError, type Reason } from "../../../common/errors.js";
import { CLIENT_HEADER, HOLD_HEADER, RESERVATION_HEADER, waitWithin } from "../../../common/grpc.js";
import { Lifetime } from "../../../common/lifetime.js";
import { clip } from "../../../common/text.js";
import type { Policy } from "../../access/policy.js";
import type { Quota } from "../../access/quota.js";
import type { Tenants } from "../../access/tenants.js";
import { namesOf } from "../../access/tls.js";
import type { Board } from "../../board/board.js";
import type { Identity, Pass } from "../../i2c/lock/caller.js";
import type { Audit } from "../../observe/audit.js";
import { Memos } from "../operations/memo.js";
import type { LazyDesk } from "../reserve/lazy-desk.js";
import { RULES } from "../services/rules.js";
import { STANDARD } from "../services/table.js";
import { audiencesOf } from "../watching/audiences.js";
import type { Gate } from "./adapter.js";
import { Brakes } from "./brakes.js";
import type { Call } from "./call.js";
import { Cancels } from "./cancels.js";
import { bearerToken } from "./credentials.js";
import { Intake } from "./intake.js";
import { type RawCall, streamOf, timeLeft } from "./raw-call.js";

/** Health and reflection say nothing about the board, and load balancers have no token. */
const PUBLIC = new Set(STANDARD.flatMap(({ service }) => service.methods));

/** The failures that are the server saying no. */
const REFUSALS: ReadonlySet<Reason> = new Set([
  "UNAUTHENTICATED",
  "PERMISSION_DENIED",
  "LIMIT_EXCEEDED",
  "MUX_MANAGED",
  "PIN_FROZEN",
  "READ_ONLY",
  "KERNEL_OWNED",
  "ADDRESS_RESERVED",
  "RESERVED",
]);

function header(raw: RawCall, name: string): string | undefined {
  const [value] = raw.metadata.get(name);
  return typeof value === "string" ? value : undefined;
}

/** Ends `inner` when `outer` does. */
function nest(inner: Lifetime, outer: Lifetime): void {
  inner.onEnd(outer.onEnd((reason) => inner.end(reason)));
  inner.check();
}

/** What all of a tenant's calls share, for as long as it loses no grant. */
type TenantState = Pick<Call, "memos" | "audiences">;

export class ServerGate implements Gate {
  readonly intake = new Intake();
  readonly #serving = new Lifetime();
  readonly #stopping = new Lifetime();
  readonly #cancels = new Cancels();
  readonly #brakes: Brakes;
  readonly #byPolicy = new WeakMap<Policy, TenantState>();

  constructor(
    private readonly board: Board,
    private readonly tenants: Tenants,
    private readonly audit: Audit,
    private readonly desk: LazyDesk,
  ) {
    const { quota, settings } = tenants.anyone.tenant;
    this.#brakes = new Brakes(this.intake, quota, settings.keepaliveMs / 8);
  }

  open(method: DescMethod, raw: RawCall, lifetime: Lifetime): Call {
    const peer = raw.getPeer();
    let identity: Identity = {
      tenant: "",
      client: clip(header(raw, CLIENT_HEADER) ?? "", 80),
      peer: peer === "unknown" ? "" : peer,
    };
    try {
      nest(lifetime, this.#serving);
      const token = bearerToken(header(raw, "authorization"));
      const session = PUBLIC.has(method)
        ? this.tenants.anyone
        : this.tenants.authenticate({
            token,
            names: token === undefined ? namesOf(raw.getAuthContext().sslPeerCertificate) : [],
          });
      const { policy, quota, settings } = session.tenant;
      identity = { ...identity, tenant: policy.tenant };
      const stream = streamOf(raw);
      if (stream.session) this.#brakes.identify(stream.session, quota);
      this.#cancels.admit(stream);
      quota.take("streams");
      // Not at the end of the lifetime: a stream whose client has stopped reading outlasts that, and still costs memory.
      raw.on("cancelled", () => quota.give("streams"));
      nest(lifetime, session.tenant.lifetime);
      nest(lifetime, session.lifetime);

      const holdToken = header(raw, HOLD_HEADER);
      const hold =
        holdToken === undefined || PUBLIC.has(method) ? undefined : this.board.holds.byToken(holdToken, policy.tenant);
      if (hold) nest(lifetime, hold.lifetime);
      const reservation = PUBLIC.has(method) ? undefined : this.#reservationOf(raw, policy.tenant, lifetime);
      const left = timeLeft(raw);
      const waitUntil = Number.isFinite(left) ? performance.now() + waitWithin(left) : undefined;
      const disclose = (error: BuswayError): BuswayError => policy.redact(this.#noted(method, identity, error));
      return {
        board: this.board,
        policy,
        quota,
        ...this.#stateOf(policy, quota),
        settings,
        maxTurnMs: settings.holdCeilingMs,
        isOnHoldStream: false,
        stopping: this.#stopping,
        identity,
        lifetime,
        waitUntil,
        hold,
        reservation,
        desk: this.desk,
        session: session.lifetime,
        authorize: policy.authorize,
        disclose,
      };
    } catch (error) {
      throw error instanceof BuswayError ? this.#noted(method, identity, error) : error;
    }
  }

  charge(raw: RawCall, ms: number): void {
    const { session } = streamOf(raw);
    if (!session || session.destroyed) return;
    this.intake.countCall(session);
    this.#brakes.charge(session, ms);
  }

  permit(method: DescMethod, request: unknown, call: Call): ((error?: BuswayError) => void) | undefined {
    if (PUBLIC.has(method)) return undefined;
    const rule = RULES.get(method);
    if (!rule) throw new BuswayError("PERMISSION_DENIED", `nobody may call ${method.name}, as it has no rule`);
    const fields = rule(request, call);
    return (
      fields &&
      ((error) =>
        this.audit.record("call", call.identity, { method: method.name, ...fields, result: error?.reason ?? "ok" }))
    );
  }

  /** Ends every call, and refuses any more. */
  close(): void {
    const reason = new BuswayError("UNAVAILABLE", "the server is shutting down");
    this.#stopping.end(reason);
    this.#serving.end(reason);
  }

  /** The call then ends with the reservation. */
  #reservationOf(raw: RawCall, tenant: string, lifetime: Lifetime): Pass | undefined {
    const token = header(raw, RESERVATION_HEADER);
    if (token === undefined) return undefined;
    const reservation = this.desk.ifLoaded?.reservations.byToken(token, tenant);
    if (!reservation)
      throw new BuswayError(
        "HOLD_LOST",
        "the reservation token is not that of a current reservation; it may have ended",
      );
    nest(lifetime, reservation.lifetime);
    return reservation;
  }

  #stateOf(policy: Policy, quota: Quota): TenantState {
    const state = this.#byPolicy.get(policy) ?? { memos: new Memos(policy), audiences: audiencesOf(policy, quota) };
    this.#byPolicy.set(policy, state);
    return state;
  }

  #noted(method: DescMethod, identity: Identity, error: BuswayError): BuswayError {
    const { reason, path, message, cause } = error;
    if (reason === "INTERNAL") this.board.warn(`${method.name}: ${cause instanceof Error ? cause.stack : message}`);
    if (REFUSALS.has(reason)) this.audit.record("refusal", identity, { method: method.name, reason, path, message });
    return error;
  }
}
