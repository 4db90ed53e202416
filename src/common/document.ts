/** Reads a YAML or JSON file that a person wrote, however their editor saved it. */
import { invalid } from "./errors.js";
import { readLimited } from "./files.js";
import { formatProblem, formatRefusal, MAX_PROBLEMS, type Problem } from "./schema.js";
import { printable } from "./text.js";
import { refusalOf } from "./yaml/faults.js";

export interface Document {
  readonly value: unknown;
  /** Faults found so far. Whoever checks the value adds to them, and may stop once there are more than `MAX_PROBLEMS`. */
  readonly problems: Problem[];
  /** If there is any fault, throws one error that lists them all, each with its line. */
  verify(): void;
}

/** The files start with ASCII, so UTF-16 shows as a zero in one of the first two bytes even with no mark. */
export function decodeText(file: string, bytes: Buffer): string {
  const start = bytes.subarray(0, 4).toString("hex");
  if (/^(fffe0000|0000|..000000)/.test(start)) throw invalid(`${file} is UTF-32 or not text: save it as UTF-8`);
  const even = bytes.subarray(0, bytes.length & ~1);
  let text = bytes.toString("utf8");
  if (/^(fffe|..00)/.test(start)) text = even.toString("utf16le");
  else if (/^(feff|00)/.test(start)) text = Buffer.from(even).swap16().toString("utf16le");
  // Old DOS editors end a file with Ctrl-Z.
  if (text.endsWith("\x1a")) text = text.slice(0, -1);
  return text.replace(/^\ufeff+/, "").replace(/\r+\n?/g, "\n");
}

export async function parseText(name: string, text: string): Promise<Document> {
  const { readYaml } = await import("./yaml/read.js");
  const { value, faults, locate } = await readYaml(name, text);
  const problems: Problem[] = [];
  const verify = (): void => {
    const located = problems
      .slice(0, MAX_PROBLEMS + 1)
      .map((problem) => ({ offset: locate(problem.at), message: formatProblem(problem) }));
    if (faults.length + located.length > 0) throw refusalOf(name, text, [...faults, ...located]);
  };
  return { value, problems, verify };
}

export async function readDocument(file: string): Promise<Document> {
  const name = printable(file);
  return parseText(name, decodeText(name, await readLimited(file)));
}

/** A document that a program made, and so has no lines. */
export function documentOf(name: string, value: unknown): Document {
  const problems: Problem[] = [];
  const verify = (): void => {
    if (problems.length > 0) throw invalid(formatRefusal(name, problems.map(formatProblem)));
  };
  return { value, problems, verify };
}
