/**
 * Reads a call's messages off its HTTP/2 stream. Each is counted against its tenant as soon as its length is
 * known, which is before any memory is given to it, and is then decoded in the tenant's turn.
 */
import type { ServerHttp2Stream } from "node:http2";
import { unzipSync } from "node:zlib";
import { asBuswayError, type BuswayError, invalid, messageOf, overLimit } from "../../../common/errors.js";
import type { Lifetime } from "../../../common/lifetime.js";
import { LIMITS } from "../../../common/limits.js";
import type { Pacer } from "../../access/pacer.js";
import type { Tab } from "./tab.js";

/** gRPC's prefix: a flag for compression, and a length of four bytes. */
const PREFIX_BYTES = 5;
/** An empty message takes memory too. */
const MESSAGE_OVERHEAD = 256;

interface Frame {
  readonly isCompressed: boolean;
  readonly bytes: Uint8Array;
  filled: number;
}

export interface Recipient {
  message(bytes: Uint8Array): void;
  halfClosed(): void;
}

function tooLarge(): BuswayError {
  return overLimit("message size", `${LIMITS.messageBytes} bytes`);
}

function inflate(bytes: Uint8Array): Uint8Array {
  try {
    return new Uint8Array(unzipSync(bytes, { maxOutputLength: LIMITS.messageBytes }));
  } catch (error) {
    if (error instanceof RangeError) throw tooLarge();
    throw invalid(`the request is compressed, but not with gzip or deflate: ${messageOf(error)}`);
  }
}

export class Inbox {
  /** The prefix that is being read, as a number, and how many of its bytes have come. */
  #prefix = 0;
  #prefixBytes = 0;
  #partial: Frame | undefined;
  readonly #whole = new Set<Frame>();
  #wholeBytes = 0;
  #hasEnded = false;
  #isHeld = false;
  #recipient: Recipient | undefined;

  /** What the recipient throws ends the lifetime. */
  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly lifetime: Lifetime,
    private readonly tab: Tab,
    private readonly pacer: Pacer,
  ) {
    stream.on("data", (chunk: Buffer) => this.#guarded(() => this.#receive(chunk)));
    stream.on("end", () => {
      this.#hasEnded = true;
      this.#wake();
    });
    stream.resume();
    lifetime.onEnd(() => {
      pacer.cancel(this.#deliver);
      this.#whole.clear();
      this.#partial = undefined;
    });
  }

  listen(recipient: Recipient): void {
    this.#recipient = recipient;
    this.#wake();
  }

  /** While it is held nothing is delivered, and once enough has gathered the client is made to wait. */
  hold(isHeld: boolean): void {
    this.#isHeld = isHeld;
    this.#wake();
  }

  #guarded(action: () => void): void {
    try {
      if (!this.lifetime.ended) action();
    } catch (error) {
      this.lifetime.end(asBuswayError(error));
    }
  }

  #receive(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; ) {
      const frame = this.#partial;
      if (frame) {
        const copied = chunk.copy(frame.bytes, frame.filled, at);
        frame.filled += copied;
        at += copied;
      } else this.#readPrefix(chunk.readUInt8(at++));
      this.#keepIfWhole();
    }
    this.#wake();
    if (this.#wholeBytes >= LIMITS.messageBytes) this.stream.pause();
  }

  #readPrefix(byte: number): void {
    this.#prefix = this.#prefix * 0x100 + byte;
    if (++this.#prefixBytes < PREFIX_BYTES) return;
    const length = this.#prefix % 2 ** 32;
    if (length > LIMITS.messageBytes) throw tooLarge();
    this.tab.take(length + MESSAGE_OVERHEAD);
    this.#partial = { isCompressed: this.#prefix >= 2 ** 32, bytes: new Uint8Array(length), filled: 0 };
    this.#prefix = 0;
    this.#prefixBytes = 0;
  }

  #keepIfWhole(): void {
    const frame = this.#partial;
    if (!frame || frame.filled < frame.bytes.length) return;
    this.#partial = undefined;
    this.#whole.add(frame);
    this.#wholeBytes += frame.bytes.length + MESSAGE_OVERHEAD;
  }

  #wake(): void {
    const hasNews = this.#whole.size > 0 || this.#hasEnded;
    if (hasNews && this.#recipient && !this.#isHeld && !this.lifetime.ended) this.pacer.run(this.#deliver);
  }

  readonly #deliver = (): void => this.#guarded(() => this.#deliverAll());

  #deliverAll(): void {
    for (const frame of this.#whole) {
      if (this.#isHeld || this.pacer.isSpent) break;
      const cost = frame.bytes.length + MESSAGE_OVERHEAD;
      this.#whole.delete(frame);
      this.#wholeBytes -= cost;
      this.tab.give(cost);
      this.#recipient?.message(frame.isCompressed ? inflate(frame.bytes) : frame.bytes);
    }
    if (this.#whole.size > 0) {
      this.#wake();
      return;
    }
    if (this.stream.isPaused()) this.stream.resume();
    if (!this.#hasEnded) return;
    const recipient = this.#recipient;
    this.#recipient = undefined;
    recipient?.halfClosed();
  }
}
