/** What is wrong with a text, and where. */
import { type BuswayError, invalid } from "../errors.js";
import { formatRefusal, MAX_PROBLEMS } from "../schema.js";

export interface YamlFault {
  readonly offset: number;
  readonly message: string;
}

/** A fault after which the rest of the text is not read. */
export class FatalFault extends Error implements YamlFault {
  constructor(
    readonly offset: number,
    message: string,
  ) {
    super(message);
  }
}

/** Gives the line of each offset that it is asked for. It is quick if they come in order. */
function lineFinder(text: string): (offset: number) => number {
  let line = 1;
  let lineEnd = text.indexOf("\n");
  return (offset) => {
    for (; lineEnd >= 0 && lineEnd < offset; line++) lineEnd = text.indexOf("\n", lineEnd + 1);
    return line;
  };
}

export function lineAt(text: string, offset: number): number {
  return lineFinder(text)(offset);
}

export function refusalOf(name: string, text: string, faults: readonly YamlFault[]): BuswayError {
  const lineOf = lineFinder(text);
  const lines = faults
    .toSorted((a, b) => a.offset - b.offset)
    .map(({ offset, message }) => `${name}:${lineOf(offset)}: ${message}`);
  return invalid(formatRefusal(name, lines));
}

const HINTS = [
  { pattern: /^[^#\n]*\u00a0/gm, message: "this line has a no-break space: use a plain one" },
  { pattern: /^ *\t[^\S\n]*[^\s#]/gm, message: "this line is indented with a tab: use spaces", isFineInJson: true },
  { pattern: /^```/gm, message: "this line is a Markdown fence: delete it" },
  { pattern: /^[ \t]*\/[/*]/gm, message: "a comment must start with #" },
];

/** Likely causes of a syntax error, which the parser reports in other words or on another line. */
export function likelyCauses(text: string): YamlFault[] {
  const isJson = /^\{/m.test(text);
  const causes: YamlFault[] = [];
  for (const { pattern, message, isFineInJson } of HINTS) {
    if (isJson && isFineInJson) continue;
    for (const { index } of text.matchAll(pattern)) if (causes.push({ offset: index, message }) > MAX_PROBLEMS) break;
  }
  return causes;
}
