/** Frames: the body's length, a type, an id and the body. */
import { demand, Reader, Writer } from "./bytes.js";
import { MESSAGE, MOST_FRAME_BYTES } from "./protocol.js";

const HEADER_BYTES = 9;

export interface Frame {
  readonly type: number;
  readonly id: number;
  readonly body: Reader;
}

export function toFrame(type: number, id: number, body: Uint8Array): Buffer {
  if (body.length > MOST_FRAME_BYTES) throw new Error(`a request of ${body.length} bytes is too large for the relay`);
  return new Writer().u32(body.length).u8(type).u32(id).bytes(body).written;
}

/** Finds the relay's frames in its output, which comes in any pieces. */
export class FrameSplitter {
  #rest: Buffer = Buffer.alloc(0);

  *take(chunk: Buffer): Generator<Frame> {
    this.#rest = this.#rest.length > 0 ? Buffer.concat([this.#rest, chunk]) : chunk;
    while (this.#rest.length >= HEADER_BYTES) {
      const header = new Reader(this.#rest);
      const [length, type, id] = [header.u32(), header.u8(), header.u32()];
      demand(type === MESSAGE.reply || type === MESSAGE.edges, `a frame had type ${type}`);
      demand(length <= MOST_FRAME_BYTES, `a frame had ${length} bytes`);
      if (length > header.left) return;
      const body = new Reader(this.#rest.subarray(HEADER_BYTES, HEADER_BYTES + length));
      this.#rest = this.#rest.subarray(HEADER_BYTES + length);
      yield { type, id, body };
    }
  }
}
