/**
 * Bounds the memory of calls that no quota counts: those that have been refused, cancelled or answered, but that
 * Node has not yet let go. It frees none before the event loop turns, and one turn could read thousands from
 * every connection.
 */
import type { Http2Session, ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";
import { handleOf, Valve } from "./valve.js";

/** After this many, no connection is read until the next turn. The rest of the current read still comes. */
const CALLS_PER_TURN = 256;
/** Past this many ended calls whose last frames have not left, one more is dropped with its status unsent. */
const MOST_LINGERING = 1024;

export class Intake {
  /** By the socket's handle. Those that last filled a turn are last, and so are read last. */
  readonly #valves = new Map<unknown, Valve>();
  #callsThisTurn = 0;
  #lingering = 0;

  add(socket: Socket): void {
    const handle = handleOf(socket);
    this.#valves.set(handle, new Valve(socket));
    socket.on("close", () => this.#valves.delete(handle));
  }

  valveOf(session: Http2Session): Valve | undefined {
    return session.destroyed ? undefined : this.#valves.get(handleOf(session.socket));
  }

  countCall(session: Http2Session): void {
    if (++this.#callsThisTurn === 1) setImmediate(() => (this.#callsThisTurn = 0));
    if (this.#callsThisTurn !== CALLS_PER_TURN) return;
    const handle = handleOf(session.socket);
    const own = this.#valves.get(handle);
    if (own && this.#valves.delete(handle)) this.#valves.set(handle, own);
    const valves = [...this.#valves.values()];
    for (const valve of valves) valve.close();
    setImmediate(() => {
      for (const valve of valves) valve.open();
    });
  }

  /** Once its call is over, a stream that the client has not closed would otherwise stay for as long as it liked. */
  dismiss(stream: ServerHttp2Stream): void {
    if (stream.destroyed) return;
    // Node sends the trailers in the next turn of the loop, and they must go first.
    setImmediate(() => setImmediate(() => this.#close(stream)));
  }

  #close(stream: ServerHttp2Stream): void {
    if (stream.destroyed) return;
    if (this.#lingering >= MOST_LINGERING && (handleOf(stream.session?.socket)?.writeQueueSize ?? 0) > 0) {
      stream.destroy();
      return;
    }
    this.#lingering++;
    stream.on("close", () => this.#lingering--).close();
  }
}
