import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeFru, type Fru, type FruValue } from "../../src/common/decode/index.js";
import { SEED } from "../support/core.js";
import { scratchFile } from "../support/process.js";
import { FIELDS, flipped, fruImage, randomFru, SAMPLE_AREAS } from "./images.js";
import { peer } from "./peer.js";

function theirs(image: Uint8Array): string[] {
  const output = peer("ipmi-fru", "freeipmi-tools", [`--fru-file=${scratchFile("fru.bin", image)}`]);
  return output
    .split("\n")
    .map((line) => line.replace(/ +$/, ""))
    .filter((line) => /^ {2}FRU [^:]+: ./.test(line))
    .map((line) => line.slice("  FRU ".length));
}

/** Our result, in ipmi-fru's words. */
function ours({ chassis, board, product }: Fru): string[] {
  const line = (name: string, value: FruValue | undefined) => {
    if (!value?.length) return [];
    const hex = (byte: number) => `${byte.toString(16).padStart(2, "0").toUpperCase()}h`;
    return `${name}: ${typeof value === "string" ? value : [...value].map(hex).join(" ")}`;
  };
  const made = board?.manufactured?.toISOString().replace(/^..(..)-(..)-(..)T(.{8}).*/, "$2/$3/$1 - $4");
  return [
    line("Chassis Type", chassis?.type === 0x17 ? "Rack Mount Chassis" : undefined),
    line("Chassis Part Number", chassis?.partNumber),
    line("Chassis Serial Number", chassis?.serialNumber),
    chassis?.custom.map((value) => line("Chassis Custom Info", value)) ?? [],
    line("Board Manufacturing Date/Time", made),
    line("Board Manufacturer", board?.manufacturer),
    line("Board Product Name", board?.productName),
    line("Board Serial Number", board?.serialNumber),
    line("Board Part Number", board?.partNumber),
    line("FRU File ID", board?.fileId),
    board?.custom.map((value) => line("Board Custom Info", value)) ?? [],
    line("Product Manufacturer Name", product?.manufacturer),
    line("Product Name", product?.name),
    line("Product Part/Model Number", product?.partNumber),
    line("Product Version", product?.version),
    line("Product Serial Number", product?.serialNumber),
    line("Product Asset Tag", product?.assetTag),
    line("FRU File ID", product?.fileId),
    product?.custom.map((value) => line("Product Custom Info", value)) ?? [],
  ].flat(2);
}

// FreeIPMI 1.6 reads BCD plus as one digit to a byte, not two, and refuses Unicode. Those cannot be compared.
const comparable = fc.oneof(FIELDS.empty, FIELDS.latin1, FIELDS.sixBit, FIELDS.binary);

test("agrees with ipmi-fru on every field of 200 images", () => {
  for (const { image } of fc.sample(randomFru(comparable), { ...SEED, numRuns: 200 }))
    expect(ours(decodeFru(image))).toEqual(theirs(image));
});

test("refuses the same damaged areas as ipmi-fru", () => {
  const image = fruImage({ chassis: SAMPLE_AREAS.chassis, product: SAMPLE_AREAS.product });
  // ipmi-fru shows nothing after a damaged header, where we show the areas that are sound.
  for (let offset = 8; offset < image.length; offset++) {
    const damaged = flipped(image, offset, 0x04);
    const lines = theirs(damaged);
    const fru = decodeFru(damaged);
    expect(fru.status).not.toBe("ok");
    expect(ours(fru), `byte ${offset}`).toEqual(lines.filter((line) => !/Error/.test(line)));
  }
});
