/** The forms in which a file may hold an image. */
import { Option } from "commander";

const FILE_FORMATS = ["binary", "i2cdump", "hexdump", "od", "xxd", "xxd-e", "hex", "ihex", "busway", "json"] as const;

export type FileFormat = (typeof FILE_FORMATS)[number];

export function formatOption(): Option {
  const description = "the file's form, where it cannot be worked out; binary takes even text as it is";
  return new Option("--format <format>", description).choices(FILE_FORMATS);
}
