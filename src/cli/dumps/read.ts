/** Reads an image in whichever form it is kept. */
import { BuswayError, invalid } from "../../common/errors.js";
import { readLimited } from "../../common/files.js";
import { printable } from "../../common/text.js";
import type { FileFormat } from "../input/file-format.js";
import type { Dump } from "./dump.js";
import { isIntelHex, readIntelHex } from "./intel-hex.js";
import { jsonIn, readJson } from "./json.js";
import { readListing } from "./listing.js";
import { readPlainHex } from "./plain-hex.js";
import { decode, linesOf, textOf, unpadded } from "./text.js";

const ARCHIVES = { gzip: "1f8b08", xz: "fd377a585a00", zip: "504b0304", zstd: "28b52ffd" };

function readText(text: string, format: FileFormat | undefined): Dump | undefined {
  const lines = linesOf(text);
  const mayBe = (...formats: FileFormat[]): boolean => format === undefined || formats.includes(format);
  if (mayBe("ihex") && isIntelHex(lines)) return readIntelHex(lines);
  const json = mayBe("json", "busway") ? jsonIn(lines) : undefined;
  if (json !== undefined) return readJson(json);
  const listing = mayBe("i2cdump", "hexdump", "od", "xxd", "xxd-e", "busway") ? readListing(lines, format) : undefined;
  return listing ?? (mayBe("hex") ? readPlainHex(lines, /[\r\n]/.test(text)) : undefined);
}

/** A dump with padding after it. That could also be the image of an EEPROM which holds such text. */
function readPadded(bytes: Buffer): Dump | undefined {
  const content = unpadded(bytes);
  const text = content.length < bytes.length ? textOf(content) : undefined;
  if (text === undefined) return undefined;
  // EEPROMs do hold settings as JSON, and serial numbers.
  if (/^\s*\{\s*"/.test(text) && !/"(data|values)": *\[/.test(text)) return undefined;
  const dump = readText(text, undefined);
  if (!dump || (dump.doubt && /^\w+$/.test(text))) return undefined;
  const doubt = `it could be a dump with padding after it, or an image that holds text: give --format ${dump.format} or --format binary`;
  return { ...dump, doubt: dump.doubt ? `${doubt}. As a dump, ${dump.doubt}` : doubt };
}

function archiveDoubt(bytes: Buffer): string | undefined {
  const start = bytes.toString("hex", 0, 6);
  const kind = Object.entries(ARCHIVES).find(([, magic]) => start.startsWith(magic))?.[0];
  return kind && `it seems to be packed with ${kind}: unpack it, or give --format binary for its bytes as they are`;
}

/** With no `format`, it is worked out. Text that is no dump is an error, and is never taken for the image. */
export function parseImage(bytes: Buffer, format?: FileFormat): Dump {
  const binary: Dump = { format: "binary", runs: [{ offset: 0, bytes }], start: 0, end: bytes.length };
  if (format === "binary") return binary;
  const text = format === undefined ? textOf(bytes) : decode(unpadded(bytes)).text;
  if (text === undefined) return readPadded(bytes) ?? { ...binary, doubt: archiveDoubt(bytes) };
  const dump = readText(text, format);
  if (dump) return format === undefined ? dump : { ...dump, doubt: undefined };
  throw invalid(
    format === undefined ? "it is text, and not a dump of a known form" : `it is not in the format ${format}`,
  );
}

export async function readImageFile(file: string, format: FileFormat | undefined): Promise<Dump> {
  const bytes = await readLimited(file);
  try {
    return parseImage(bytes, format);
  } catch (error) {
    if (!(error instanceof BuswayError)) throw error;
    const advice = format === undefined ? "; if the text itself is the image, give --format binary" : "";
    throw invalid(`${printable(file)}: ${error.message}${advice}`);
  }
}
