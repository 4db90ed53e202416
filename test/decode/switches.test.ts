/** The formats of switches' EEPROMs, and those that are only named. */
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { crc16 } from "../../src/common/decode/checksums.js";
import { decodeFru, decodeSpd, type IdentityData } from "../../src/common/decode/index.js";
import { busway, scratchFile } from "../support/process.js";
import { ddr4Image, flipped, SAMPLE_FRU } from "./images.js";

type Value = string | readonly number[];

const bytesOf = (value: Value) => [...(typeof value === "string" ? Buffer.from(value, "latin1") : value)];
const entry = (type: number, value: Value) => [type, bytesOf(value).length, ...bytesOf(value)];
const erased = (bytes: readonly number[]) => Uint8Array.from([...bytes, ...Array(40).fill(0xff)]);
const byName = (data: IdentityData | undefined) =>
  Object.fromEntries((data?.fields ?? []).map(({ name, value }) => [name, value]));
const MAC = [0x02, 0x11, 0x22, 0x33, 0x44, 0x55];

function onie(...entries: number[][]): number[] {
  const body = [...entries.flat(), 0xfe, 4];
  const covered = [...bytesOf("TlvInfo\0"), 1, 0, body.length + 4, ...body];
  // A gzip stream ends in the same CRC, low byte first, and a length.
  return [...covered, ...gzipSync(Buffer.from(covered)).subarray(-8, -4).reverse()];
}

function fboss(version: number, ...entries: number[][]): number[] {
  const covered = [0xfb, 0xfb, version, 0xff, ...entries.flat()];
  const crc = crc16(Uint8Array.from(covered), 0x1d0f);
  return [...covered, ...entry(250, version === 4 ? [crc & 0xff, crc >> 8] : [crc >> 8, crc & 0xff])];
}

const ONIE = onie(
  entry(0x21, "Leaf 32"),
  entry(0x24, MAC),
  entry(0x2a, [1, 2]),
  entry(0xfd, [0, 0, 0, 9]),
  entry(0x51, [7]),
);
const FBOSS = fboss(6, entry(1, "SPINE"), entry(8, [3]), entry(16, "SCM"), entry(18, [...MAC, 1, 2]), entry(101, [9]));

test("decodes ONIE TlvInfo", () => {
  expect(decodeFru(erased(ONIE))).toStrictEqual({
    status: "ok",
    problems: [],
    onie: {
      version: 1,
      fields: [
        { type: 0x21, name: "Product name", value: "Leaf 32" },
        { type: 0x24, name: "Base MAC address", value: "02:11:22:33:44:55" },
        { type: 0x2a, name: "MAC addresses", value: 258 },
        { type: 0xfd, name: "Vendor extension", value: Uint8Array.of(0, 0, 0, 9) },
        { type: 0x51, name: "Type 0x51", value: Uint8Array.of(7) },
      ],
    },
  });
});

test("FBOSS's CRC has its specification's check value", () => {
  expect(crc16(Buffer.from("123456789"), 0x1d0f)).toBe(0xe5cc);
});

const BMC = { "BMC base MAC address": "02:11:22:33:44:55", "BMC MAC addresses": 258 };

test.each([
  [
    FBOSS,
    {
      "Product name": "SPINE",
      "Production state": "PVT",
      "Location on fabric": "SCM",
      ...BMC,
      "Vendor field 1": Uint8Array.of(9),
    },
  ],
  [
    fboss(5, entry(8, [3]), entry(13, "20250607"), entry(18, [...MAC, 1, 2])),
    { "Production state": 3, Manufactured: "2025-06-07", ...BMC },
  ],
  [
    fboss(4, entry(2, ""), entry(16, MAC), entry(18, [1, 2]), entry(19, "SCM ")),
    { "Local MAC address": "55:44:33:22:11:02", "Extended MAC addresses": 513, "Location on fabric": "SCM" },
  ],
])("decodes FBOSS data with types and lengths (%#)", (image, fields) => {
  const fru = decodeFru(erased(image));
  expect([fru.status, fru.fboss?.version, byName(fru.fboss)]).toEqual(["ok", image[2], fields]);
});

test.each([
  { version: 0, serial: 75, date: 107, mac: 127, location: 153, size: 162 },
  { version: 1, serial: 87, date: 119, mac: 139, location: 165, size: 174 },
  { version: 2, serial: 88, date: 121, mac: 141, location: 167, size: 176 },
  { version: 3, serial: 96, date: 129, mac: 149, location: 175, size: 196 },
])(
  "decodes FBOSS version $version, whose fields have fixed places",
  ({ version, serial, date, mac, location, size }) => {
    const image = new Uint8Array(size);
    image.set([0xfb, 0xfb, version, ...bytesOf("WEDGE")]);
    image.set(bytesOf("SN0123456789"), serial);
    image.set([0xe3, 0x07, 4, 9], date);
    image.set(bytesOf("02AABBCCDDEE"), mac);
    image.set(bytesOf("LEFT"), location);
    expect(decodeFru(image).status).toBe("ok");
    expect(byName(decodeFru(image).fboss)).toMatchObject({
      "Product name": "WEDGE",
      "Product serial number": "SN0123456789",
      Manufactured: "2019-04-09",
      "Local MAC address": "02:aa:bb:cc:dd:ee",
      "Location on fabric": "LEFT",
    });
    expect(decodeFru(image.subarray(0, -2))).toEqual({ status: "cut-off", problems: [expect.anything()] });
  },
);

test.each([
  { key: "onie", image: ONIE, from: 8, name: 13 },
  { key: "fboss", image: FBOSS, from: 3, name: 6 },
] as const)("$key data that is changed or cut off is shown only as unverified", ({ key, image, from, name }) => {
  for (let offset = from; offset < image.length; offset++) {
    const changed = decodeFru(flipped(erased(image), offset, 0x10));
    expect([changed.status === "ok", changed[key]], `byte ${offset}`).toEqual([false, undefined]);
    expect(decodeFru(Uint8Array.from(image.slice(0, offset)))).toEqual({
      status: "cut-off",
      problems: [expect.anything()],
    });
  }
  const { status, unverified } = decodeFru(flipped(erased(image), name, 0x20), { lenient: true });
  expect([status, byName(unverified?.[key])["Product name"]]).toEqual([
    "corrupt",
    expect.stringMatching(/^(leaf 32|sPINE)$/),
  ]);
});

test.each([
  ["IBM VPD", [...Array(11).fill(0), 0x84, 0x28, 0, ...bytesOf("RT\x04VHDR")]],
  ["IBM VPD", [1, ...Array(10).fill(0x5a), 0x84, 0x28, 0, ...bytesOf("RT\x04VHDR")]],
  ["IBM or PCI keyword VPD", [0x82, 4, 0, ...bytesOf("CARD"), 0x90]],
  ["Raspberry Pi HAT", bytesOf("R-Pi\x01")],
  ["NXP NXID", bytesOf("NXID")],
  ["SPD", [...ddr4Image()]],
])("names %s, and calls it neither corrupt nor blank", (otherFormat, image) => {
  expect(decodeFru(erased(image))).toMatchObject({ status: "unsupported", otherFormat });
});

test("a version that is not known is not corrupt", () => {
  expect(decodeFru(erased(fboss(7))).status).toBe("unsupported");
  expect(decodeFru(flipped(erased(ONIE), 8, 3)).status).toBe("unsupported");
});

test("the SPD decoder names a FRU", () => {
  expect(decodeSpd(SAMPLE_FRU).problems).toMatchObject([
    { kind: "unsupported", message: expect.stringContaining("IPMI FRU") },
  ]);
});

test("fru shows the fields, as text", async () => {
  const file = scratchFile("onie.bin", erased(onie(entry(0x23, "SN\x1b[2J\n7"))));
  expect((await busway("", ["fru", file])).stdout).toBe(
    "Format:        ONIE TlvInfo, version 1\nSerial number: SN\\u001b[2J\\u000a7\n",
  );
});
