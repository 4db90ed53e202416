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
import { decode, linesOf, textOf } from "./text.js";

function readText(text: string, format: FileFormat | undefined): Dump | undefined {
  const lines = linesOf(text);
  const mayBe = (...formats: FileFormat[]): boolean => format === undefined || formats.includes(format);
  if (mayBe("ihex") && isIntelHex(lines)) return readIntelHex(lines);
  const json = mayBe("json", "busway") ? jsonIn(lines) : undefined;
  if (json !== undefined) return readJson(json);
  const listing = mayBe("i2cdump", "hexdump", "od", "xxd", "xxd-e", "busway") ? readListing(lines, format) : undefined;
  return listing ?? (mayBe("hex") ? readPlainHex(lines, /[\r\n]/.test(text)) : undefined);
}

/** With no `format`, it is worked out. Text that is no dump is an error, and is never taken for the image. */
export function parseImage(bytes: Buffer, format?: FileFormat): Dump {
  const binary: Dump = { format: "binary", runs: [{ offset: 0, bytes }], start: 0, end: bytes.length };
  if (format === "binary") return binary;
  const text = format === undefined ? textOf(bytes) : decode(bytes).text;
  if (text === undefined) return binary;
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
