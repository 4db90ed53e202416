import { asBuswayError, type BuswayError, checkRange } from "../../common/errors.js";
import { EepromService } from "../../gen/busway/v1/eeprom_pb.js";
import type { CallOptions } from "../transport/call-options.js";
import { guarded, warnOf } from "../transport/callbacks.js";
import type { Link } from "../transport/link.js";
import { unexpected } from "./answers.js";
import { type Bytes, checkBytes } from "./steps.js";

/** There is no default time limit: a large part takes minutes to write. */
export interface EepromOptions extends CallOptions {
  /** Told of the bytes done so far. If it throws, the rest of the call is cancelled. */
  readonly onProgress?: ((done: number, total: number) => void) | undefined;
}

const MAX_OFFSET = 0xffffffff;

/** Runs a call to its end, telling `onProgress` of each reply. If that throws, the rest of the call is cancelled. */
async function follow<Reply extends { done: number; total: number }>(
  replies: AsyncGenerator<Reply, void>,
  options: EepromOptions,
  onReply: (reply: Reply) => void,
): Promise<void> {
  let thrown: BuswayError | undefined;
  let isOver = false;
  const onProgress = guarded("onProgress", options?.onProgress, (error) => {
    if (isOver) warnOf(error);
    else thrown ??= error;
  });
  try {
    for await (const reply of replies) {
      onReply(reply);
      onProgress(reply.done, reply.total);
      if (thrown) break;
    }
  } finally {
    isOver = true;
  }
  if (thrown) throw thrown.with({ wireTouched: true });
}

/** An EEPROM's memory. The server sees to pages, banks and write cycles. */
export class Eeprom {
  constructor(
    private readonly link: Link,
    /** As it was given. */
    readonly path: string,
  ) {}

  /** With no length, up to the end. */
  async read(offset = 0, length?: number, options: EepromOptions = {}): Promise<Uint8Array> {
    const request = {
      path: this.path,
      offset: checkRange("the offset", offset, 0, MAX_OFFSET),
      ...(length !== undefined && { length: checkRange("the length", length, 0, MAX_OFFSET) }),
    };
    let whole: Uint8Array | undefined;
    const replies = this.link.stream(EepromService.method.readEeprom, request, options, true);
    await follow(replies, options, ({ done, total, data }) => {
      if (done === total) whole = data;
    });
    if (!whole) throw unexpected();
    return whole;
  }

  /** Resolves once every byte has been read back. An error says how many were, as `bytesWritten`. */
  async write(offset: number, bytes: Bytes, options: EepromOptions = {}): Promise<void> {
    const request = {
      path: this.path,
      offset: checkRange("the offset", offset, 0, MAX_OFFSET),
      data: checkBytes(bytes),
    };
    let bytesWritten = 0;
    try {
      await follow(this.link.stream(EepromService.method.writeEeprom, request, options, true), options, ({ done }) => {
        bytesWritten = done;
      });
    } catch (thrown) {
      const error = asBuswayError(thrown);
      if (error.bytesWritten !== undefined) throw error;
      // The call was cut off, so the server may have got further than we heard.
      const cutOff = bytesWritten > 0 && {
        message: `${error.message} (at least ${bytesWritten} bytes were written)`,
        wireTouched: true,
      };
      throw error.with({ bytesWritten, ...cutOff });
    }
  }
}
