import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { decodeFru, type Fru, readFru } from "../../src/common/decode/index.js";
import { SEED } from "../support/core.js";
import {
  AREAS,
  area,
  boardStart,
  checksum,
  FIELDS,
  type Field,
  flipped,
  fruImage,
  randomFru,
  SAMPLE_AREAS,
  SAMPLE_FRU,
  sealed,
  unicode,
} from "./images.js";

const whole = decodeFru(SAMPLE_FRU);
const raw = (...bytes: number[]): Field => ({ bytes, value: "" });
const chassisOf = (...fields: (Field | string)[]) => decodeFru(fruImage({ chassis: area([1], fields) }));

test("decodes every area", () => {
  expect(whole).toStrictEqual({
    status: "ok",
    problems: [],
    internalUse: { offset: 8 },
    chassis: { type: 0x17, partNumber: "CH-1", serialNumber: "CS 0042", custom: [] },
    board: {
      language: 0,
      manufactured: new Date("2024-05-01T12:30Z"),
      manufacturer: "Müller Boards",
      productName: "Riser",
      serialNumber: "2024-17.5",
      partNumber: "RB-7",
      custom: [Uint8Array.of(0xde, 0xad)],
    },
    product: {
      language: 25,
      manufacturer: "Example Works",
      name: "Shelf",
      partNumber: "SH-2",
      version: "A1",
      serialNumber: "PS0099",
      custom: ["rev=3"],
    },
    records: [
      { type: 0xc0, data: Uint8Array.of(1, 2, 3, 4) },
      { type: 0xc1, data: Uint8Array.of(5, 6, 7) },
    ],
  });
});

test("unpacks the specification's example of 6-bit ASCII", () => {
  expect(chassisOf(raw(0x83, 0x29, 0xdc, 0xa6), "").chassis?.partNumber).toBe("IPMI");
});

test("reads Unicode in another language, but not in the serial number", () => {
  const { board, status } = decodeFru(fruImage({ board: area(boardStart(0, 59), [unicode("例の会社"), "", "SN12"]) }));
  expect(status).toBe("ok");
  expect(board).toStrictEqual({ language: 59, manufacturer: "例の会社", serialNumber: "SN12", custom: [] });
});

test("gives back random fields of every encoding", () => {
  fc.assert(
    fc.property(randomFru(fc.oneof(...Object.values(FIELDS))), ({ image, chassis, board, product }) => {
      const fru = decodeFru(image);
      const values = (fields: Field[]) => fields.map(({ value }) => value);
      expect(fru.status).toBe("ok");
      expect(fru.chassis?.custom).toEqual(values(chassis.slice(2)));
      expect(fru.board?.custom).toEqual(values(board.slice(5)));
      expect(fru.product?.custom).toEqual(values(product.slice(7)));
      expect(fru.board?.serialNumber ?? "").toEqual(board[2]?.value);
    }),
    { ...SEED, numRuns: 300 },
  );
});

test("leaves out a field that is not valid in its encoding, and keeps the others", () => {
  expect(chassisOf(raw(0x41, 0x1f), "SN")).toMatchObject({ status: "corrupt", chassis: { serialNumber: "SN" } });
  expect(chassisOf(raw(0x41, 0x1f), "SN").chassis).not.toHaveProperty("partNumber");
  for (const bad of [raw(0xc3, 1, 2, 3), raw(0xc2, 0x00, 0xd8)]) {
    const fru = decodeFru(fruImage({ product: area([59], [bad]) }));
    expect([fru.status, fru.product]).toEqual(["corrupt", { language: 59, custom: [] }]);
  }
});

test("believes no field of an area whose lengths do not add up", () => {
  const fru = decodeFru(fruImage({ chassis: sealed([1, 0xc2, 65, 66, 0xff, 65]) }));
  expect([fru.status, fru.chassis]).toEqual(["corrupt", undefined]);
});

test("does not take a field of one character for a clean end", () => {
  expect(chassisOf("PN", "A")).toMatchObject({ status: "corrupt", chassis: { partNumber: "PN" } });
});

test.each([0x00, 0xff])("calls an image of %i blank", (fill) => {
  expect(decodeFru(new Uint8Array(256).fill(fill))).toMatchObject({ status: "blank" });
});

test.each([0x00, 0xff])("one other byte among %i, however far in, is not blank", async (fill) => {
  for (const offset of [0, 8, 200, 4095]) {
    const image = new Uint8Array(4096).fill(fill).fill(0x42, offset, offset + 1);
    const read = async (from: number, length: number) => image.slice(from, from + length);
    expect([decodeFru(image).status, (await readFru({ read }, image.length)).status]).toEqual([
      "unsupported",
      "unsupported",
    ]);
  }
  expect(decodeFru(new Uint8Array(256).fill(fill), { gaps: [{ offset: 99, length: 1 }] }).status).not.toBe("blank");
});

test("a header that points to no areas is not blank", () => {
  expect(decodeFru(fruImage({})).status).toBe("unsupported");
});

const POINTERS = [1, 2, 3, 4, 5].flatMap((pointer) => [true, false].map((isSealed) => ({ pointer, isSealed })));

test.each(POINTERS)(
  "no value of pointer $pointer hides an area (checksum right: $isSealed)",
  ({ pointer, isSealed }) => {
    const areasOf = ({ chassis, board, product, records }: Fru) =>
      JSON.stringify([chassis, board, product, pointer === 5 || records]);
    // Zero under a right checksum says that there is no such area.
    for (let units = isSealed ? 1 : 0; units < 256; units++) {
      const image = SAMPLE_FRU.with(pointer, units);
      if (isSealed) image[7] = checksum([...image.subarray(0, 7)]);
      const fru = decodeFru(image);
      expect(areasOf(fru), `at ${units}`).toBe(areasOf(whole));
      if (pointer > 1 && pointer < 5) expect(fru.status === "ok").toBe(units === SAMPLE_FRU[pointer]);
    }
  },
);

test("finds the areas behind an erased header", () => {
  const { chassis, board, product } = whole;
  expect(decodeFru(SAMPLE_FRU.slice().fill(0xff, 0, 8))).toMatchObject({ status: "corrupt", chassis, board, product });
});

test("does not replace a damaged area with one that an older image left behind", () => {
  const old = area([1], ["OLD-1", "OLD-2"]);
  const image = Uint8Array.from([...fruImage({ chassis: SAMPLE_AREAS.chassis }), ...old]);
  for (let offset = 8; offset < 8 + SAMPLE_AREAS.chassis.length; offset++)
    expect(decodeFru(flipped(image, offset)).chassis, `byte ${offset}`).toBeUndefined();
});

test("lenient gives what fails its check, apart from the rest", () => {
  const image = flipped(flipped(SAMPLE_FRU, 47, 0x20), SAMPLE_FRU.length - 1);
  const { unverified, ...rest } = decodeFru(image, { lenient: true });
  expect(rest).toStrictEqual(decodeFru(image));
  expect(unverified).toStrictEqual({
    board: { ...whole.board, manufacturer: "müller Boards" },
    records: [{ type: 0xc1, data: Uint8Array.of(5, 6, 6) }],
  });
  expect(decodeFru(SAMPLE_FRU.subarray(0, 64), { lenient: true }).unverified?.board?.manufacturer).toBe(
    "Müller Boards",
  );
  expect(decodeFru(SAMPLE_FRU, { lenient: true })).toStrictEqual(whole);
});

test.each([
  ["2028-03-01T00:00Z", "1970-01-01", true],
  ["2024-05-01T12:30Z", "2030-01-01", false],
  ["2040-01-01T00:00Z", "2039-01-01", false],
  ["2040-01-01T00:00Z", "2041-01-01", true],
])("of a board made at %s, with the clock at %s, a later date is offered: %s", (made, now, isOffered) => {
  vi.setSystemTime(now);
  onTestFinished(() => void vi.useRealTimers());
  const minutes = (Date.parse(made) - Date.UTC(1996, 0, 1)) / 60_000;
  const { status, board } = decodeFru(fruImage({ board: area(boardStart(minutes), []) }));
  expect([status, board?.manufacturedIfWrapped]).toEqual(["ok", isOffered ? new Date(made) : undefined]);
});

test("calls every shorter image cut off, and keeps the areas that are whole", () => {
  for (let length = 0; length < SAMPLE_FRU.length; length++) {
    const { status, problems: _, records = [], ...areas } = decodeFru(SAMPLE_FRU.subarray(0, length));
    expect(status).toBe("cut-off");
    expect(whole).toMatchObject(areas);
    expect(records).toEqual(whole.records?.slice(0, records.length));
  }
  expect(decodeFru(SAMPLE_FRU.subarray(0, -1)).product).toEqual(whole.product);
});

/** What is still believed of an image with one byte changed. Records are checked here, as some may be spared. */
function believed(offset: number, mask: number, owner: string | undefined): string {
  const { status, problems: _, ...areas } = decodeFru(flipped(SAMPLE_FRU, offset, mask));
  if (status === "ok") expect.unreachable(`byte ${offset} ^ ${mask} went unseen`);
  if (owner === "records") {
    for (const record of areas.records ?? []) expect(whole.records).toContainEqual(record);
    delete areas.records;
  }
  return JSON.stringify(areas);
}

test("no change of one byte under a checksum is trusted, and it costs no other area", () => {
  const owners = AREAS.flatMap((name) => SAMPLE_AREAS[name].map(() => name));
  for (let offset = 8; offset < SAMPLE_FRU.length; offset++) {
    const owner = owners[offset - 8];
    if (owner === "internalUse") continue;
    const { status: _, problems: __, ...spared } = { ...whole, [owner ?? "status"]: undefined };
    const outcomes = new Set<string>();
    for (let mask = 1; mask < 256; mask++) outcomes.add(believed(offset, mask, owner));
    expect([...outcomes], `byte ${offset}`).toEqual([JSON.stringify(spared)]);
  }
});

test("survives random bytes, bare or under right checksums", () => {
  const body = fc.array(fc.oneof(fc.nat(255), fc.constantFrom(0xc1, 0xc2, 0x41, 0x83)), { maxLength: 80 });
  const wrapped = fc
    .record({ chassis: body.map(sealed), board: body.map(sealed), product: body.map(sealed), records: body })
    .map(fruImage);
  fc.assert(
    fc.property(fc.oneof(fc.uint8Array({ maxLength: 300 }), wrapped), (image) => {
      const { status, problems } = decodeFru(image);
      expect(status === "ok").toBe(problems.length === 0);
    }),
    { ...SEED, numRuns: 3000 },
  );
});

test("reads of a large memory only what the header points to", async () => {
  const memory = new Uint8Array(65_536).fill(0xff);
  memory.set(SAMPLE_FRU);
  let total = 0;
  const read = async (offset: number, length: number) => {
    total += length;
    return memory.slice(offset, offset + length);
  };
  expect(await readFru({ read }, memory.length)).toEqual(whole);
  expect(total).toBeLessThanOrEqual(SAMPLE_FRU.length);
});
