/** `fru` and `spd`: what a board or a memory module says that it is. */

import { statSync } from "node:fs";
import type { Command } from "commander";
import type { Fru, FruValue, MakerCode, Spd } from "../../client/decode/index.js";
import type { Client } from "../../client/index.js";
import { readLimited } from "../../common/files.js";
import { count, hex } from "../../common/text.js";
import { define } from "../command.js";
import type { GlobalOptions } from "../input/global-options.js";
import { noMore, takeDevice, UsageError } from "../input/operands.js";
import { type Report, show } from "../output/report.js";
import { type Cell, digits, facts } from "../output/terminal.js";
import { askServers } from "../servers.js";

type Fact = readonly [string, Cell];

interface Format<Image> {
  decode(bytes: Uint8Array): Promise<Image>;
  read(client: Client, path: string): Promise<Image>;
  facts(image: Image): Fact[];
}

const decoders = () => import("../../client/decode/index.js");

function valueText(value: FruValue | undefined): string | undefined {
  return value instanceof Uint8Array ? `${[...value].map((byte) => digits(byte)).join(" ")} (binary)` : value;
}

function areaFacts(
  area: string,
  custom: readonly FruValue[] = [],
  fields: Record<string, FruValue | undefined>,
): Fact[] {
  return [...Object.entries(fields), ...custom.map((value, index) => [`custom ${index + 1}`, value] as const)].map(
    ([name, value]) => [`${area} ${name}`, valueText(value)],
  );
}

const FRU: Format<Fru> = {
  decode: async (bytes) => (await decoders()).decodeFru(bytes),
  async read(client, path) {
    const eeprom = client.eeprom(path);
    const size = (await client.tree(path)).devices[0]?.eepromBytes;
    // Where no EEPROM is declared, the read has the server say so.
    return size ? (await decoders()).readFru(eeprom, size) : FRU.decode(await eeprom.read());
  },
  facts: ({ chassis, board, product, internalUse, records = [] }) => [
    ...areaFacts("Chassis", chassis?.custom, {
      type: chassis && hex(chassis.type),
      "part number": chassis?.partNumber,
      "serial number": chassis?.serialNumber,
    }),
    ...areaFacts("Board", board?.custom, {
      manufacturer: board?.manufacturer,
      "product name": board?.productName,
      "part number": board?.partNumber,
      "serial number": board?.serialNumber,
      manufactured: board?.manufactured?.toISOString().replace(/T(\d\d:\d\d).*/, " $1 UTC"),
      "file ID": board?.fileId,
    }),
    ...areaFacts("Product", product?.custom, {
      manufacturer: product?.manufacturer,
      name: product?.name,
      "part number": product?.partNumber,
      version: product?.version,
      "serial number": product?.serialNumber,
      "asset tag": product?.assetTag,
      "file ID": product?.fileId,
    }),
    ["Internal use area", internalUse && `at ${hex(internalUse.offset)}`],
    ...records.map(({ type, data }): Fact => ["Record", `type ${hex(type)}, ${count(data.length, "byte")}`]),
  ],
};

function makerText(maker: MakerCode | undefined): string | undefined {
  return maker && `JEP106 bank ${maker.bank}, code ${hex(maker.code)}`;
}

const SPD: Format<Spd> = {
  decode: async (bytes) => (await decoders()).decodeSpd(bytes),
  read: async (client, path) => SPD.decode(await client.eeprom(path).read()),
  facts({ module, manufacturing = {} }) {
    if (!module) return [];
    const { type, form, sizeMiB, speedMTs, ranks, deviceWidth, busWidth, eccBits } = module;
    const { maker, dramMaker, partNumber, serialNumber, date } = manufacturing;
    return [
      ["Type", form ? `${type} ${form}` : type],
      ["Size", sizeMiB && (sizeMiB % 1024 === 0 ? `${sizeMiB / 1024} GiB` : `${sizeMiB} MiB`)],
      ["Speed", speedMTs && `${speedMTs} MT/s`],
      ["Ranks", deviceWidth ? `${ranks}, of x${deviceWidth} DRAMs` : ranks],
      ["Width", busWidth && `${busWidth} bits${eccBits ? `, and ${eccBits} for ECC` : ""}`],
      ["Maker", makerText(maker)],
      ["DRAM maker", makerText(dramMaker)],
      ["Part number", partNumber],
      ["Serial number", serialNumber],
      ["Manufactured", date && `${date.year}, week ${date.week}`],
    ];
  },
};

function isFile(operand: string): boolean {
  try {
    return /^[./]/.test(operand) || statSync(operand).isFile();
  } catch {
    return false;
  }
}

function report<Image extends Fru | Spd>(format: Format<Image>, image: Image): Report {
  const problems = image.problems.map(({ where, message }) => `  ${where}: ${message}`);
  const failure =
    image.status === "ok" ? undefined : [`the image is ${image.status.replace("-", " ")}`, ...problems].join("\n");
  return { json: image, text: facts(format.facts(image)), failure };
}

function decoding<Image extends Fru | Spd>(command: Command, format: Format<Image>): void {
  command.option("--file <file>", "decode a binary image, with no server").action(async () => {
    const options = command.optsWithGlobals<GlobalOptions & { readonly file?: string }>();
    const operands = command.args;
    const [first, ...others] = operands;
    const file = options.file ?? (first !== undefined && isFile(first) ? first : undefined);
    if (file !== undefined) {
      noMore(options.file === undefined ? others : operands);
      return show(report(format, await format.decode(await readLimited(file))), options);
    }
    if (first === undefined) throw new UsageError("name a device, or a file with --file");
    return askServers(options, async (client) => {
      const [path, rest] = await takeDevice(client, operands);
      noMore(rest);
      return report(format, await format.read(client, path));
    });
  });
}

export function fruSpdCommands(program: Command): void {
  const rule = "What fails its check is left out, and the exit status is then 1.";
  decoding(
    define(program, "fru [device] [address]", `Decode the IPMI FRU data in an EEPROM or a file. ${rule}`, [
      "fru i2c1/0/0x50",
      "fru --file board.bin",
    ]),
    FRU,
  );
  decoding(
    define(program, "spd [device] [address]", `Decode a DDR4 or DDR5 module's SPD, from it or from a file. ${rule}`, [
      "spd i2c2/0/0x50",
      "spd --file dimm.bin",
    ]),
    SPD,
  );
}
