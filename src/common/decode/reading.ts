/**
 * Identity data is a few small parts in what may be a large, slow EEPROM. So a decoder asks for each
 * run of bytes as it comes to need it, and the same code serves an array and a device.
 */
import { NO_BYTES } from "../bytes.js";
import { hex } from "../text.js";
import type { ByteRange, Findings } from "./image.js";

export type ImageReads<T> = Generator<ByteRange, T, Uint8Array>;

/** Which bytes of an image there are. */
export class Bounds {
  constructor(
    readonly size: number,
    readonly gaps: readonly ByteRange[] = [],
  ) {}

  /** The first gap that has any of these bytes. */
  #gapIn(start: number, end: number): ByteRange | undefined {
    const found = this.gaps.filter(({ offset, length }) => offset < end && offset + length > start);
    return found.sort((a, b) => a.offset - b.offset)[0];
  }

  /** Whether all of these bytes are there. If not, that is a finding. */
  has(start: number, end: number, findings: Findings): true | undefined {
    const gap = this.#gapIn(start, end);
    if (gap) return findings.add("cut-off", `it needs byte ${hex(Math.max(start, gap.offset))}, which the dump lacks`);
    return end <= this.size || findings.cutOff(end, this.size);
  }

  /** As many of these bytes as there are before a gap or the end. */
  *upTo(offset: number, most: number): ImageReads<Uint8Array> {
    const end = Math.min(offset + most, this.size, this.#gapIn(offset, offset + most)?.offset ?? this.size);
    return end > offset ? yield { offset, length: end - offset } : NO_BYTES;
  }

  /** All of these bytes, or a finding. */
  *exactly(offset: number, length: number, findings: Findings): ImageReads<Uint8Array | undefined> {
    return this.has(offset, offset + length, findings) && (yield* this.upTo(offset, length));
  }

  /** The byte that the image has throughout, if that is 0x00 or 0xff. Only a blank memory is read to its end. */
  *blankFill(): ImageReads<number | undefined> {
    const [fill] = yield* this.upTo(0, 1);
    if (fill !== 0x00 && fill !== 0xff) return undefined;
    for (let offset = 1, most = 64; offset < this.size; most *= 2) {
      const bytes = yield* this.upTo(offset, most);
      if (bytes.length === 0 || bytes.some((byte) => byte !== fill)) return undefined;
      offset += bytes.length;
    }
    return fill;
  }
}

export function readArray<T>(reading: ImageReads<T>, bytes: Uint8Array): T {
  let step = reading.next();
  while (!step.done) step = reading.next(bytes.subarray(step.value.offset, step.value.offset + step.value.length));
  return step.value;
}
