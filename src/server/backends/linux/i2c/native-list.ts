/**
 * A list of requests, as the memory that native/i2c-list.c works in.
 *
 * Each request is 32-bit words: the header, its addresses, and four for each message, of which an SMBus
 * command counts as one. Then come its buffers, with those that are read last, so that they lie together.
 *
 * This runs for every step on the main thread, so it allocates nothing but the replies.
 */
import { copyOut, SHORT_BYTES } from "../../../../common/bytes.js";
import { MESSAGE_FLAG } from "./i2c-dev.js";
import { faultOf, OUTCOME, REQUEST_FLAG } from "./outcome.js";
import type { KernelRequest, ListResult, RdwrIoctl, SmbusIoctl } from "./runner.js";

/** `struct request`. The thread fills in the first three. */
const FIELD = {
  outcome: 0,
  value: 1,
  durationUs: 2,
  words: 3,
  readsAt: 4,
  bus: 5,
  flags: 6,
  addresses: 7,
  messages: 8,
};
const HEADER_WORDS = 9;
const MESSAGE_WORDS = 4;

function messageCount({ ioctl }: KernelRequest): number {
  return ioctl.kind === "smbus" ? 1 : ioctl.messages.length;
}

function wordsOf(request: KernelRequest): number {
  const buffers = (request.bufferBytes + 3) >> 2;
  return HEADER_WORDS + request.addresses.length + MESSAGE_WORDS * messageCount(request) + buffers;
}

export class NativeList {
  readonly memory: ArrayBuffer;
  readonly #words: Int32Array;
  readonly #bytes: Uint8Array;

  constructor(size: number) {
    this.memory = new ArrayBuffer(size);
    this.#words = new Int32Array(this.memory);
    this.#bytes = new Uint8Array(this.memory);
  }

  static bytesFor(requests: readonly KernelRequest[]): number {
    let words = 0;
    for (const request of requests) words += wordsOf(request);
    return 4 * words;
  }

  write(requests: readonly KernelRequest[]): void {
    const words = this.#words;
    let start = 0;
    for (const request of requests) {
      const { addresses, ioctl } = request;
      const size = wordsOf(request);
      words[start + FIELD.outcome] = OUTCOME.notRun;
      words[start + FIELD.words] = size;
      words[start + FIELD.bus] = request.bus;
      words[start + FIELD.addresses] = addresses.length;
      words[start + FIELD.messages] = messageCount(request);
      let at = start + HEADER_WORDS;
      for (const address of addresses) words[at++] = address;
      let flags = request.force ? REQUEST_FLAG.force : 0;
      if (ioctl.kind === "smbus") {
        flags |= ioctl.pec ? REQUEST_FLAG.smbus | REQUEST_FLAG.pec : REQUEST_FLAG.smbus;
        words[start + FIELD.readsAt] = this.#writeSmbus(ioctl, at);
      } else {
        words[start + FIELD.readsAt] = this.#writeRdwr(ioctl, at, request.bufferBytes - request.readBytes);
      }
      words[start + FIELD.flags] = flags;
      start += size;
    }
  }

  read(requests: readonly KernelRequest[]): ListResult {
    const words = this.#words;
    const reads: Uint8Array[] = [];
    const durationsUs: number[] = [];
    let start = 0;
    for (const { readBytes } of requests) {
      const outcome = words[start + FIELD.outcome] ?? OUTCOME.notRun;
      if (outcome === OUTCOME.notRun) break;
      durationsUs.push(words[start + FIELD.durationUs] ?? 0);
      if (outcome !== OUTCOME.done) {
        return { reads, durationsUs, fault: faultOf(outcome, words[start + FIELD.value] ?? 0) };
      }
      reads.push(copyOut(this.#bytes, words[start + FIELD.readsAt] ?? 0, readBytes));
      start += words[start + FIELD.words] ?? 0;
    }
    return { reads, durationsUs, fault: undefined };
  }

  /** Returns where the union is. */
  #writeSmbus({ read, command, size, data }: SmbusIoctl, at: number): number {
    const words = this.#words;
    const offset = 4 * (at + MESSAGE_WORDS);
    words[at] = read ? 1 : 0;
    words[at + 1] = command;
    words[at + 2] = size;
    words[at + 3] = offset;
    this.#copyIn(data, offset);
    return offset;
  }

  /** Returns where the reads are. */
  #writeRdwr({ messages }: RdwrIoctl, first: number, writtenBytes: number): number {
    const words = this.#words;
    let nextWrite = 4 * (first + MESSAGE_WORDS * messages.length);
    const readsAt = nextWrite + writtenBytes;
    let nextRead = readsAt;
    let at = first;
    for (const { address, flags, length, data } of messages) {
      const isRead = (flags & MESSAGE_FLAG.RD) !== 0;
      const offset = isRead ? nextRead : nextWrite;
      if (isRead) nextRead += length;
      else nextWrite += length;
      words[at++] = address;
      words[at++] = flags;
      words[at++] = length;
      words[at++] = offset;
      this.#copyIn(data, offset);
    }
    return readsAt;
  }

  #copyIn(data: Uint8Array, offset: number): void {
    const bytes = this.#bytes;
    if (data.length > SHORT_BYTES) bytes.set(data, offset);
    else for (let index = 0; index < data.length; index++) bytes[offset + index] = data[index] ?? 0;
  }
}
