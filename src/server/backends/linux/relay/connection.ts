/**
 * One relay, from its greeting until it fails or is closed. Its handles die with it, and no request is ever repeated.
 *
 *   starting --greeting--> greeted --reply to hello--> up --> down
 */
import { messageOf } from "../../../../common/errors.js";
import { ERRNO, isLinkErrno } from "../errno.js";
import { demand, type Reader, Writer } from "./bytes.js";
import { RelayClock } from "./clock.js";
import { Command } from "./command.js";
import { type Frame, FrameSplitter, toFrame } from "./frames.js";
import { readGreeting } from "./greeting.js";
import { MESSAGE, REQUEST, type RequestName } from "./protocol.js";

/** ssh to a slow BMC takes several seconds. */
const START_MS = 30_000;
/** A ping also asks which adapters have gone. */
const LONGEST_PING_MS = 1000;
const PINGS_PER_KEEPALIVE = 4;
/** How long a failure waits for the command's status and standard error. Clients wait too, if the link was up. */
const LAST_WORDS_MS = { starting: 2000, greeted: 2000, up: 100 } as const;
const MOST_ERRNO = 4095;
const MOST_ID = 0xffff_ffff;

export interface LinkFailure {
  /** Fit for any client to see. */
  readonly why: string;
  /** For the operator: the cause, with the command's standard error. */
  readonly report: string;
}

/** Reads the whole body of a reply that is no errno. It runs before the next frame is looked at. */
export type Decode<T> = (body: Reader, result: number) => T;
export const resultOf: Decode<number> = (_, result) => result;

interface Waiting {
  readonly decode: Decode<unknown>;
  readonly resolve: (value: unknown) => void;
}

export class Connection {
  /** Resolves once it is up, or with why it never was. */
  readonly started: Promise<LinkFailure | undefined>;
  readonly clock = new RelayClock();
  /** By handle. Each takes a body of events, or an errno. */
  readonly edgeListeners = new Map<number, Decode<void>>();
  /** The adapters that had gone at the last ping. */
  gone: ReadonlySet<number> = new Set();
  failure: LinkFailure | undefined;
  readonly #command: Command;
  readonly #frames = new FrameSplitter();
  readonly #waiting = new Map<number, Waiting>();
  #state: keyof typeof LAST_WORDS_MS = "starting";
  /** It has failed, and is waiting to know why. */
  #isFailing = false;
  #firstOutput: Buffer = Buffer.alloc(0);
  #badGreeting: string | undefined;
  #lastId = 0;
  #silence: NodeJS.Timeout;
  #pings: NodeJS.Timeout | undefined;
  #stopped: Promise<void> | undefined;
  #onStarted: (failure: LinkFailure | undefined) => void = () => {};

  /** @param onDown Called once if it was up, before the calls that are out fail. */
  constructor(
    command: string,
    private readonly keepaliveMs: number,
    private readonly onDown: (failure: LinkFailure) => void,
  ) {
    this.started = new Promise((resolve) => {
      this.#onStarted = resolve;
    });
    this.#command = new Command(
      command,
      (chunk) => this.#receive(chunk),
      () => this.#failSoon(),
    );
    this.#silence = setTimeout(() => this.#fail(`the command started no relay within ${START_MS / 1000} s`), START_MS);
  }

  /** Gives what `decode` does, or a negative errno: ENOLINK if it was not sent, and ECONNRESET if it may have been done. */
  call<T>(name: RequestName, body: Writer, decode: Decode<T>): Promise<T | number> {
    if (this.failure) return Promise.resolve(-ERRNO.ENOLINK);
    this.#lastId = (this.#lastId % MOST_ID) + 1;
    const id = this.#lastId;
    this.#command.write(toFrame(REQUEST[name], id, body.written));
    return new Promise((resolve) => this.#waiting.set(id, { decode, resolve: resolve as Waiting["resolve"] }));
  }

  /** The relay's input ends, so it carries out its orders. Gives what the command has said since it came up. */
  async close(): Promise<string> {
    this.#fail("it has been closed");
    await this.#stopped;
    return this.#command.lastWords;
  }

  /** For a process that is about to die, and cannot wait for `close`. */
  terminate(): void {
    this.#command.terminate();
  }

  #receive(chunk: Buffer): void {
    if (this.failure) return;
    const frames = this.#state === "starting" ? this.#afterGreeting(chunk) : chunk;
    if (!frames) return;
    this.#silence.refresh();
    try {
      for (const frame of this.#frames.take(frames)) this.#dispatch(frame);
    } catch (error) {
      this.#fail(`the relay broke the protocol: ${messageOf(error)}`);
    }
  }

  #afterGreeting(chunk: Buffer): Buffer | undefined {
    if (this.#badGreeting) return undefined;
    this.#firstOutput = Buffer.concat([this.#firstOutput, chunk]);
    const greeting = readGreeting(this.#firstOutput);
    if (greeting.kind === "bad") {
      // A relay may be waiting behind the banner, and would not end by itself.
      this.#stopped = this.#command.stop();
      this.#badGreeting = greeting.why;
      this.#failSoon();
    }
    if (greeting.kind !== "good") return undefined;
    this.#state = "greeted";
    this.#ask("hello", new Writer().u32(this.keepaliveMs), () => this.#comeUp());
    return greeting.rest;
  }

  #comeUp(): void {
    this.#state = "up";
    this.#command.forgetWords();
    clearTimeout(this.#silence);
    this.#silence = setTimeout(() => this.#fail(`the relay sent nothing for ${this.keepaliveMs} ms`), this.keepaliveMs);
    const learnGone = (body: Reader): void => {
      this.gone = new Set(body.all(() => body.u32()));
    };
    const pingMs = Math.min(LONGEST_PING_MS, this.keepaliveMs / PINGS_PER_KEEPALIVE);
    let lastPingMs = performance.now();
    this.#pings = setInterval(() => {
      const gapMs = Math.round(performance.now() - lastPingMs);
      lastPingMs = performance.now();
      // The relay has given us up by now, and its silence is not the network's fault.
      if (gapMs > this.keepaliveMs) this.#fail(`the server itself was frozen or too busy for ${gapMs} ms`);
      else this.#ask("ping", new Writer(), learnGone);
    }, pingMs);
    this.#onStarted(undefined);
  }

  /** For a request whose reply begins with the relay's time. */
  #ask(name: RequestName, body: Writer, readRest: (body: Reader) => void): void {
    const askedNs = process.hrtime.bigint();
    void this.call(name, body, (reply) => {
      this.clock.learn(askedNs, reply.u64(), process.hrtime.bigint());
      readRest(reply);
    });
  }

  #dispatch({ type, id, body }: Frame): void {
    const sent = body.i32();
    demand(sent >= -MOST_ERRNO, `a result was ${sent}`);
    // These two say what became of the link, so a driver's own must not pass for them.
    const result = isLinkErrno(-sent) ? -ERRNO.EIO : sent;
    if (type === MESSAGE.edges) {
      // A line that is being closed has no listener.
      this.edgeListeners.get(id)?.(body, result);
      return;
    }
    const waiting = this.#waiting.get(id);
    demand(waiting !== undefined, `it answered request ${id}, which is not waiting`);
    const value = result < 0 ? result : waiting.decode(body, result);
    demand(result < 0 || body.left === 0, "a frame was too long");
    this.#waiting.delete(id);
    waiting.resolve(value);
  }

  #failSoon(): void {
    if (this.#isFailing) return;
    this.#isFailing = true;
    void this.#command
      .waitForEnd(LAST_WORDS_MS[this.#state])
      .then(() => this.#fail(`the command ${this.#badGreeting ?? this.#command.ending}`));
  }

  #fail(cause: string): void {
    if (this.failure) return;
    const advice = this.#state === "starting" ? this.#command.advice : "";
    this.failure = {
      why: `the link to the relay failed: ${cause}`,
      report: `${cause}${this.#command.lastWords}${advice}`,
    };
    this.#isFailing = true;
    clearTimeout(this.#silence);
    clearInterval(this.#pings);
    this.#stopped ??= this.#command.stop();
    if (this.#state === "up") this.onDown(this.failure);
    else this.#onStarted(this.failure);
    for (const { resolve } of this.#waiting.values()) resolve(-ERRNO.ECONNRESET);
    this.#waiting.clear();
  }
}
