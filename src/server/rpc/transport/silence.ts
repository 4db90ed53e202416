/**
 * Tells a client that has fallen silent from one that has gone. gRPC cancels the call either way. But the kernel of a
 * process that dies closes its socket, while that of one that is frozen or cut off is closed by our own keepalive.
 */
import type { Http2Session } from "node:http2";

const PING_MS = 1000;
/**
 * A client that is cut off gives up after 8 s or more, and closes the socket itself. With a long `--keepalive`, we may
 * hear of that once the network is back, and must not take it for a death.
 */
const LONG_SILENCE_MS = 7000;

export class Silence {
  #hasHungUp = false;
  #heardAt = performance.now();
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly session: Http2Session) {
    const hungUp = (): void => {
      this.#hasHungUp ||= !session.destroyed;
    };
    // Before Node's own listeners, which destroy the session.
    for (const event of ["close", "error"]) session.socket.prependListener(event, hungUp);
    session.once("goaway", hungUp).once("close", () => clearTimeout(this.#timer));
    this.#ping();
  }

  /** For a call on the connection that has just been cancelled. */
  get isTheCause(): boolean {
    if (!this.#hasHungUp) return this.session.destroyed;
    return performance.now() - this.#heardAt > LONG_SILENCE_MS;
  }

  #ping(): void {
    if (this.session.destroyed || this.session.closed) return;
    this.session.ping((error) => {
      if (error) return;
      this.#heardAt = performance.now();
      this.#timer = setTimeout(() => this.#ping(), PING_MS).unref();
    });
  }
}
