/** Builds FRU and SPD images, with no help from the decoders. */
import fc from "fast-check";

export interface Field {
  readonly bytes: number[];
  /** What it should decode to. */
  readonly value: string | Uint8Array;
}

const field = (type: number, data: Iterable<number>, value: Field["value"]): Field => ({
  bytes: [(type << 6) | [...data].length, ...data],
  value,
});

export const binary = (...data: number[]) => field(0, data, Uint8Array.from(data));
export const latin1 = (text: string) => field(3, Buffer.from(text, "latin1"), text.trimEnd());
export const unicode = (text: string) => field(3, Buffer.from(text, "utf16le"), text);

export function bcd(text: string): Field {
  const digits = text.padEnd(text.length + (text.length % 2)).replace(/[ .-]/g, (c) => "abc"[" -.".indexOf(c)] ?? "");
  return field(1, Buffer.from(digits, "hex"), text.trimEnd());
}

export function sixBit(text: string): Field {
  const packed = [...text].reduceRight((all, character) => (all << 6n) | BigInt(character.charCodeAt(0) - 32), 0n);
  const length = Math.ceil((text.length * 6) / 8);
  const data = Array.from({ length }, (_, index) => Number((packed >> BigInt(8 * index)) & 0xffn));
  return field(2, data, text.trimEnd());
}

export const checksum = (bytes: readonly number[]) => -bytes.reduce((sum, byte) => sum + byte, 0) & 0xff;

/** An area around these bytes, with its version, length, padding and checksum. */
export function sealed(body: readonly number[]): number[] {
  const units = Math.ceil((body.length + 3) / 8);
  const bytes = [1, units, ...body, ...Array(units * 8 - body.length - 3).fill(0)];
  return [...bytes, checksum(bytes)];
}

export function area(fixed: readonly number[], fields: readonly (Field | string)[]): number[] {
  return sealed([...fixed, ...fields.flatMap((one) => (typeof one === "string" ? latin1(one) : one).bytes), 0xc1]);
}

export const boardStart = (minutes: number, language = 0) => [language, ...[0, 8, 16].map((n) => (minutes >> n) & 255)];

export function record(type: number, data: readonly number[], last: boolean): number[] {
  const header = [type, last ? 0x82 : 0x02, data.length, checksum(data)];
  return [...header, checksum(header), ...data];
}

export const AREAS = ["internalUse", "chassis", "board", "product", "records"] as const;

export function fruImage(areas: { [Name in (typeof AREAS)[number]]?: readonly number[] | undefined }): Uint8Array {
  const header = [1];
  const body: number[] = [];
  for (const name of AREAS) {
    header.push(areas[name] ? 1 + body.length / 8 : 0);
    body.push(...(areas[name] ?? []));
  }
  return Uint8Array.from([...header, 0, checksum(header), ...body]);
}

export const SAMPLE_AREAS = {
  internalUse: [1, 2, 3, 4, 5, 6, 7, 8],
  chassis: area([0x17], ["CH-1", sixBit("CS 0042")]),
  board: area(boardStart(14_901_870), ["Müller Boards", "Riser", bcd("2024-17.5"), "RB-7", "", binary(0xde, 0xad)]),
  product: area([25], ["Example Works", "Shelf", "SH-2", "A1", "PS0099", "", "", "rev=3"]),
  records: [...record(0xc0, [1, 2, 3, 4], false), ...record(0xc1, [5, 6, 7], true)],
};
export const SAMPLE_FRU = fruImage(SAMPLE_AREAS);

const textOf = (characters: string, maxLength: number) =>
  fc.string({ unit: fc.constantFrom(...characters), minLength: 2, maxLength });
const characters = (first: number, last: number) =>
  String.fromCharCode(...Array.from({ length: last - first + 1 }, (_, index) => first + index));

export const FIELDS = {
  empty: fc.constant(latin1("")),
  latin1: textOf(characters(0x20, 0x7e) + characters(0xa1, 0xff), 40).map(latin1),
  sixBit: textOf(characters(0x20, 0x5f), 40).map(sixBit),
  bcd: textOf("0123456789 -.", 20).map(bcd),
  binary: fc.array(fc.nat(255), { minLength: 1, maxLength: 12 }).map((data) => binary(...data)),
};

/** An image with all three areas, and the fields that went into each. */
export function randomFru(anyField: fc.Arbitrary<Field>) {
  const fields = (least: number) => fc.array(anyField, { minLength: least, maxLength: least + 3 });
  return fc
    .record({
      chassis: fields(2),
      board: fields(5),
      product: fields(7),
      minutes: fc.integer({ min: 1, max: 0xffffff }),
    })
    .map((parts) => ({
      ...parts,
      image: fruImage({
        chassis: area([0x17], parts.chassis),
        board: area(boardStart(parts.minutes), parts.board),
        product: area([25], parts.product),
      }),
    }));
}

/** Stores the CRC at the end of a block. It is worked out by long division. */
export function sealSpd(image: Uint8Array, start: number, end: number): Uint8Array {
  let rest = 0;
  for (const byte of [...image.subarray(start, end - 2), 0, 0]) {
    for (let bit = 7; bit >= 0; bit--) {
      rest = (rest << 1) | ((byte >> bit) & 1);
      if (rest & 0x10000) rest ^= 0x11021;
    }
  }
  image.set([rest & 0xff, rest >> 8], end - 2);
  return image;
}

type Patch = Record<number, number | readonly number[] | string>;

function patched(size: number, patches: readonly Patch[]): Uint8Array {
  const image = new Uint8Array(size);
  for (const [offset, value] of patches.flatMap((patch) => Object.entries(patch)))
    image.set(typeof value === "string" ? Buffer.from(value, "latin1") : [value].flat(), Number(offset));
  return image;
}

/** Unless patched, an 8 GiB 2Rx4 DDR3-1600 RDIMM. */
export function ddr3Image(patch: Patch = {}): Uint8Array {
  const base = {
    0: [0x92, 0x12, 0x0b, 0x01, 0x03, 0x1a, 0x00, 0x08, 0x0b, 0x11, 0x01, 0x08, 0x0a, 0x00, 0xfe, 0x00, 0x69],
    117: [0x7a, 0x2a, 0x01, 0x13, 0x22, 0x00, 0xfa, 0xca, 0xde],
    128: "EXW3-8G-1600R".padEnd(18),
  };
  const image = patched(256, [base, patch]);
  const covered = (image[0] ?? 0) & 0x80 ? 117 : 126;
  image.set(sealSpd(image.slice(0, covered + 2), 0, covered + 2).subarray(-2), 126);
  return image;
}

/** Unless patched, a 32 GiB 2Rx4 DDR4-3200 RDIMM. */
export function ddr4Image(patch: Patch = {}): Uint8Array {
  const base = {
    0: [0x23, 0x12, 0x0c, 0x01, 0x85, 0x29, 0x00, 0x08, 0x00, 0x60, 0x00, 0x03, 0x08, 0x0b, 0x80],
    18: [0x05, 0x0d, 0xf8, 0xff, 0x02, 0x00, 0x6e, 0x6e, 0x6e, 0x11, 0x00, 0x6e, 0xf0, 0x0a],
    128: [0x11, 0x11, 0x01],
    320: [0x7a, 0x2a, 0x01, 0x24, 0x17, 0x00, 0xc0, 0xff, 0xee],
    329: "EXW4-32G-3200R".padEnd(20),
  };
  return sealSpd(sealSpd(patched(512, [base, patch]), 0, 128), 128, 256);
}

/** Unless patched, a 64 GiB 2Rx4 DDR5-4800 RDIMM. */
export function ddr5Image(patch: Patch = {}): Uint8Array {
  const base = {
    0: [0x30, 0x10, 0x12, 0x01, 0x04, 0x20, 0x00, 0x62],
    20: [0xa0, 0x01, 0xf2, 0x03],
    234: [0x08, 0x32],
    512: [0x7a, 0x2a, 0x01, 0x25, 0x09, 0x00, 0xde, 0xca, 0xf5],
    521: "EXW5-64G-4800R".padEnd(30),
  };
  return sealSpd(patched(1024, [base, patch]), 0, 512);
}

export function flipped(image: Uint8Array, offset: number, mask = 1): Uint8Array {
  return image.map((byte, index) => (index === offset ? byte ^ mask : byte));
}
