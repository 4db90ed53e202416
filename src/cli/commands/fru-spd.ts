/** `fru` and `spd`: what a board or a memory module says that it is. */

import { statSync } from "node:fs";
import type { Command } from "commander";
import type { Client } from "../../client/index.js";
import type { DecodeOptions, Fru, FruContents, Spd, SpdContents } from "../../common/decode/index.js";
import { define } from "../command.js";
import { type FileFormat, formatOption } from "../input/file-format.js";
import type { GlobalOptions } from "../input/global-options.js";
import { noMore, parseNumber, takeDevice, UsageError } from "../input/operands.js";
import { type Fact, fruFacts, spdFacts } from "../output/identity.js";
import { type Report, show } from "../output/report.js";
import { facts, warn } from "../output/terminal.js";
import { askServers } from "../servers.js";

interface Options extends GlobalOptions {
  readonly file?: string;
  readonly format?: FileFormat;
  readonly offset?: number;
  readonly lenient?: true;
}

type Decoded<Contents> = Contents & Pick<Fru | Spd, "status" | "problems"> & { readonly unverified?: Contents };

interface Decoder<Contents> {
  decode(bytes: Uint8Array, options: DecodeOptions): Promise<Decoded<Contents>>;
  read(client: Client, path: string, offset: number, options: DecodeOptions): Promise<Decoded<Contents>>;
  facts(contents: Contents): Fact[];
}

const decoders = () => import("../../common/decode/index.js");

const FRU: Decoder<FruContents> = {
  decode: async (bytes, options) => (await decoders()).decodeFru(bytes, options),
  async read(client, path, offset, options) {
    const eeprom = client.eeprom(path);
    const size = (await client.tree(path)).devices[0]?.eepromBytes ?? 0;
    // Where no EEPROM is declared, or the offset is beyond it, the read has the server say so.
    if (size <= offset) return FRU.decode(await eeprom.read(offset), options);
    const memory = { read: (from: number, length: number) => eeprom.read(offset + from, length) };
    return (await decoders()).readFru(memory, size - offset, options);
  },
  facts: fruFacts,
};

const SPD: Decoder<SpdContents> = {
  decode: async (bytes, options) => (await decoders()).decodeSpd(bytes, options),
  read: async (client, path, offset, options) => SPD.decode(await client.eeprom(path).read(offset), options),
  facts: spdFacts,
};

function isFile(operand: string): boolean {
  try {
    return /^[./]/.test(operand) || statSync(operand).isFile();
  } catch {
    return false;
  }
}

function report<Contents>(decoder: Decoder<Contents>, image: Decoded<Contents>): Report {
  const { status, problems, unverified } = image;
  const verdict = status.replace("-", " ");
  const lines = [`the image is ${verdict}`, ...problems.map(({ where, message }) => `  ${where}: ${message}`)];
  // The mark goes in the name, where a chip's text cannot forge or hide it.
  const marked = (unverified ? decoder.facts(unverified) : []).map(
    ([name, value]): Fact => [`${name} (unverified)`, value],
  );
  const text = facts([...decoder.facts(image), ...marked]);
  return { json: image, text, failure: status === "ok" ? undefined : lines.join("\n") };
}

async function decodeFile<Contents>(decoder: Decoder<Contents>, file: string, options: Options): Promise<Report> {
  const { imageToDecode, readImageFile } = await import("../dumps/index.js");
  const { bytes, gaps, warnings } = imageToDecode(file, await readImageFile(file, options.format), options.offset ?? 0);
  for (const warning of warnings) warn(`warning: ${warning}`);
  return report(decoder, await decoder.decode(bytes, { gaps, lenient: options.lenient }));
}

function decoding<Contents>(command: Command, decoder: Decoder<Contents>): void {
  command
    .option("--file <file>", "decode a binary image or a dump as text, with no server")
    .addOption(formatOption())
    .option("--offset <bytes>", "where the data starts (default: 0)", (text) =>
      parseNumber("the offset", text, 0, 0xffffffff),
    )
    .option("--lenient", "also show what fails its check, marked as unverified");
  command.action(async () => {
    const options = command.optsWithGlobals<Options>();
    const operands = command.args;
    const [first, ...others] = operands;
    const file = options.file ?? (first !== undefined && isFile(first) ? first : undefined);
    if (file !== undefined) {
      noMore(options.file === undefined ? others : operands);
      return show(await decodeFile(decoder, file, options), options);
    }
    if (first === undefined) throw new UsageError("name a device, or a file with --file");
    if (options.format !== undefined) throw new UsageError("--format is for a file, and not for a device");
    return askServers(options, async (client) => {
      const [path, rest] = await takeDevice(client, operands);
      noMore(rest);
      return report(decoder, await decoder.read(client, path, options.offset ?? 0, { lenient: options.lenient }));
    });
  });
}

export function fruSpdCommands(program: Command): void {
  const rule = "What fails its check is left out, and the exit status is then 1.";
  decoding(
    define(
      program,
      "fru [device] [address]",
      `Decode the IPMI FRU, ONIE or FBOSS data in an EEPROM or a file. ${rule}`,
      ["fru i2c1/0/0x50", "fru --file board.bin", "fru --file i2cdump.txt --lenient"],
    ),
    FRU,
  );
  decoding(
    define(
      program,
      "spd [device] [address]",
      `Decode a DDR3, DDR4 or DDR5 module's SPD, from it or from a file. ${rule}`,
      ["spd i2c2/0/0x50", "spd --file dimm.bin"],
    ),
    SPD,
  );
}
