import type { Socket } from "node:net";

/** Node's HTTP/2 reads a socket's handle itself, so `socket.pause()` has no effect on it. */
interface Handle {
  readonly writeQueueSize: number;
  readStop(): void;
  readStart(): void;
}

const RETRY_MS = 20;

/** It is the same for a socket and for the stand-in that its HTTP/2 session gives out. None once it has closed. */
export function handleOf(socket: Socket | undefined): Handle | undefined {
  return (socket as { _handle?: Handle | null } | undefined)?._handle ?? undefined;
}

/** Stops and starts the reading of one connection. It is read once each who closed it has opened it. */
export class Valve {
  #closers = 0;

  constructor(private readonly socket: Socket) {}

  close(): void {
    if (this.#closers++ === 0) handleOf(this.socket)?.readStop();
  }

  open(): void {
    this.#closers--;
    this.#start();
  }

  #start(): void {
    const handle = handleOf(this.socket);
    if (this.#closers > 0 || !handle) return;
    // HTTP/2 stops reading by itself while the client does not take what it is sent, and that must stand.
    if (handle.writeQueueSize > 0) setTimeout(() => this.#start(), RETRY_MS).unref();
    else handle.readStart();
  }
}
