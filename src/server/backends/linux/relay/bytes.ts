/** Reading and writing the bodies of frames. Numbers are little-endian. */
import { copyOut } from "../../../../common/bytes.js";

/** The relay has said something that it may not. Nothing more of what it says can be trusted. */
export class ProtocolViolation extends Error {}

export function demand(condition: boolean, otherwise: string): asserts condition {
  if (!condition) throw new ProtocolViolation(otherwise);
}

/** The only way to the bytes that the relay sent. */
export class Reader {
  #at = 0;

  constructor(private readonly buffer: Buffer) {}

  get left(): number {
    return this.buffer.length - this.#at;
  }

  u8(): number {
    return this.buffer.readUInt8(this.#advance(1));
  }

  u16(): number {
    return this.buffer.readUInt16LE(this.#advance(2));
  }

  u32(): number {
    return this.buffer.readUInt32LE(this.#advance(4));
  }

  i32(): number {
    return this.buffer.readInt32LE(this.#advance(4));
  }

  u64(): bigint {
    return this.buffer.readBigUInt64LE(this.#advance(8));
  }

  /** A copy. */
  bytes(count = this.left): Uint8Array {
    return copyOut(this.buffer, this.#advance(count), count);
  }

  text(): string {
    return this.buffer.toString("utf8", this.#advance(this.u16()), this.#at);
  }

  /** Reads items until nothing is left. */
  all<T>(item: () => T): T[] {
    const items: T[] = [];
    while (this.left > 0) items.push(item());
    return items;
  }

  #advance(count: number): number {
    demand(count <= this.left, "a frame was too short");
    this.#at += count;
    return this.#at - count;
  }
}

/** A number that does not fit its field is an error. */
export class Writer {
  #buffer = Buffer.allocUnsafe(256);
  #length = 0;

  get written(): Buffer {
    return this.#buffer.subarray(0, this.#length);
  }

  u8(value: number | boolean): this {
    this.#length = this.#withRoom(1).writeUInt8(Number(value), this.#length);
    return this;
  }

  u16(value: number): this {
    this.#length = this.#withRoom(2).writeUInt16LE(value, this.#length);
    return this;
  }

  u32(value: number): this {
    this.#length = this.#withRoom(4).writeUInt32LE(value, this.#length);
    return this;
  }

  i32(value: number): this {
    this.#length = this.#withRoom(4).writeInt32LE(value, this.#length);
    return this;
  }

  bytes(bytes: Uint8Array): this {
    this.#withRoom(bytes.length).set(bytes, this.#length);
    this.#length += bytes.length;
    return this;
  }

  /** With its length before it. */
  counted(bytes: Uint8Array): this {
    return this.u16(bytes.length).bytes(bytes);
  }

  #withRoom(count: number): Buffer {
    if (this.#length + count > this.#buffer.length) {
      const grown = Buffer.allocUnsafe(2 * (this.#length + count));
      grown.set(this.written);
      this.#buffer = grown;
    }
    return this.#buffer;
  }
}
