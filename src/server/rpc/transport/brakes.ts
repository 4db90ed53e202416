/**
 * A call costs time on the main thread before we ever see it, and so does refusing it. The only way to keep a flood
 * of calls from stalling other tenants' buses is to stop reading the connections that bring them, for a while.
 */
import type { Http2Session } from "node:http2";
import type { Quota } from "../../access/quota.js";
import type { Intake } from "./intake.js";

/** We can time about a third of what a call costs. The rest is in HTTP/2, grpc-js and the garbage collector. */
const COST_PER_TIMED_MS = 3;
/** A tenant may be this far ahead of its share, so that an ordinary burst of calls meets no delay. */
const BURST_MS = 300;
/** A connection that is read again is charged this in advance, or all that were stopped would start together. */
const RESTART_MS = 4;

interface Connection {
  /** Undefined until a tenant has called. */
  tenant: Quota | undefined;
  /** It has carried calls of several tenants, as a proxy's does, so stopping it would punish them all. */
  isShared: boolean;
  /** Whom its latest call counts against. */
  payer: Quota;
  /** It is stopped, or what gathered meanwhile is still being read. A keepalive's answer may be waiting behind that. */
  isBehind: boolean;
}

export class Brakes {
  readonly #connections = new WeakMap<Http2Session, Connection>();

  /**
   * @param anonymous What a call counts against unless a tenant is known for it.
   * @param longestStopMs Well inside the keepalive time: an answer to a ping that is not read ends the connection.
   */
  constructor(
    private readonly intake: Intake,
    private readonly anonymous: Quota,
    private readonly longestStopMs: number,
  ) {}

  /** Says whose the call is that is now being taken. */
  identify(session: Http2Session, quota: Quota): void {
    const connection = this.#connectionOf(session);
    connection.payer = quota;
    if (quota === this.anonymous) return;
    connection.isShared ||= (connection.tenant ?? quota) !== quota;
    connection.tenant = quota;
  }

  /** Counts the time that it took to begin or to refuse a call. */
  charge(session: Http2Session, timedMs: number): void {
    const connection = this.#connectionOf(session);
    const { callPacer } = connection.payer;
    connection.payer = this.anonymous;
    const aheadMs = callPacer.charge(timedMs * COST_PER_TIMED_MS);
    if (aheadMs < BURST_MS || connection.isBehind || connection.isShared) return;
    const valve = this.intake.valveOf(session);
    connection.isBehind = true;
    valve?.close();
    const restart = (): void => {
      clearTimeout(timer);
      callPacer.cancel(restart);
      callPacer.charge(RESTART_MS);
      valve?.open();
      // The answer comes after all that the client had sent.
      if (!session.destroyed) session.ping(() => (connection.isBehind = false));
    };
    const timer = setTimeout(restart, this.longestStopMs);
    callPacer.run(restart);
  }

  #connectionOf(session: Http2Session): Connection {
    let connection = this.#connections.get(session);
    if (!connection) {
      connection = { tenant: undefined, isShared: false, payer: this.anonymous, isBehind: false };
      this.#connections.set(session, connection);
    }
    return connection;
  }
}
