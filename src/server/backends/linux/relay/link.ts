/** Keeps a relay running: when one fails, the command is started again, less and less often. */
import { BuswayError } from "../../../../common/errors.js";
import { quote } from "../../../../common/text.js";
import type { Link } from "../machine.js";
import { Connection, type LinkFailure } from "./connection.js";
import { SILENCE_MS } from "./protocol.js";

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 10_000;

export interface RelayOptions {
  /** Each side gives the other up after so long a silence. */
  readonly keepaliveMs: number;
  readonly warn: (message: string) => void;
}

/**
 * The command has a session of its own, so Ctrl-C does not reach it. One that hangs before it has started a relay
 * reads no input either, and would outlive us. Returns the way to stop.
 */
function beforeDying(act: () => void): () => void {
  const signals = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
  const forget = (): void => {
    for (const signal of signals) process.off(signal, onSignal);
  };
  const onSignal = (signal: NodeJS.Signals): void => {
    forget();
    act();
    if (process.listenerCount(signal) === 0) process.kill(process.pid, signal);
  };
  for (const signal of signals) process.on(signal, onSignal);
  return forget;
}

export class RelayLink implements Link {
  /** The one that is up, or else the last that was. A call on that one fails without being sent. */
  connection: Connection;
  /** The newest, which may still be starting. */
  #attempt: Connection;
  readonly #listeners = new Set<() => void>();
  #pauseMs = FIRST_PAUSE_MS;
  #upSinceMs = performance.now();
  #lastReport: string | undefined;
  #retry: NodeJS.Timeout | undefined;
  #isClosed = false;

  private constructor(
    private readonly command: string,
    private readonly options: RelayOptions,
  ) {
    this.#attempt = this.#connect();
    this.connection = this.#attempt;
  }

  /** The first start is not tried again, since its failure is most likely a mistake in the command. */
  static async open(command: string, options: RelayOptions): Promise<RelayLink> {
    const forget = beforeDying(() => link.connection.terminate());
    const link = new RelayLink(command, options);
    const failure = await link.connection.started.finally(forget);
    if (!failure) return link;
    await link.connection.close();
    throw new BuswayError("CONTROLLER_UNAVAILABLE", `cannot start the relay with ${quote(command)}: ${failure.report}`);
  }

  get failure(): string | undefined {
    return this.connection.failure?.why;
  }

  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#retry);
    const wasUp = !this.failure;
    const lastWords = await this.#attempt.close();
    if (wasUp && lastWords) this.options.warn(`the relay has been closed${lastWords}`);
  }

  #connect(): Connection {
    const keepaliveMs = Math.min(Math.max(Math.ceil(this.options.keepaliveMs), SILENCE_MS.least), SILENCE_MS.most);
    return new Connection(this.command, keepaliveMs, (failure) => this.#onDown(failure));
  }

  #onDown({ report }: LinkFailure): void {
    if (this.#isClosed) return;
    // A relay that fails as soon as it is used must not be started ten times a second.
    if (performance.now() - this.#upSinceMs > LONGEST_PAUSE_MS) this.#pauseMs = FIRST_PAUSE_MS;
    this.options.warn(`the link to the relay has failed: ${report}`);
    this.#startLater();
    this.#tell();
  }

  #startLater(): void {
    // The servers of a whole rack may have lost their links at once.
    this.#retry = setTimeout(() => void this.#startAgain(), this.#pauseMs * (1 - Math.random() / 4));
    this.#pauseMs = Math.min(2 * this.#pauseMs, LONGEST_PAUSE_MS);
  }

  async #startAgain(): Promise<void> {
    const attempt = this.#connect();
    this.#attempt = attempt;
    const failure = await attempt.started;
    if (this.#isClosed) return;
    const report = failure?.report;
    if (report && report !== this.#lastReport) this.options.warn(`cannot start the relay again yet: ${report}`);
    this.#lastReport = report;
    if (failure) this.#startLater();
    // One that failed in the same breath as it came up has been to `#onDown` already.
    if (attempt.failure) return;
    this.connection = attempt;
    this.#upSinceMs = performance.now();
    this.options.warn("the link to the relay is up again");
    this.#tell();
  }

  #tell(): void {
    for (const listener of [...this.#listeners]) listener();
  }
}
