/**
 * Reads YAML, and so JSON, in pieces. The library's own `parse` keeps a token and a node for everything in the
 * text, which is some hundred times its size, and does not return until it is done. Here its lexer and parser are
 * driven by hand: every few hundred tokens, the items that they have finished become plain values and are dropped.
 */
import { Composer, CST, Lexer, Parser, type ScalarTag } from "yaml";
import { type KeyPath, MAX_PROBLEMS } from "../schema.js";
import { clip, printable } from "../text.js";
import { TimeSlices } from "../time-slices.js";
import { FatalFault, likelyCauses, refusalOf, type YamlFault } from "./faults.js";
import { ValueBuilder } from "./values.js";

const TOKENS_PER_PIECE = 500;
/** No real item has this many tokens of its own, such as tags and anchors. */
const MAX_ITEM_TOKENS = 5000;
const MAX_DEPTH = 64;
/** Room for the largest EEPROM in hex. The library spends 32 bytes on each character of a quoted value. */
const MAX_SCALAR_LENGTH = 512 * 1024;
/** A longer run of comments and blank lines reaches the parser as one comment. */
const MAX_IDLE_TOKENS = 64;

const UPPER_CASE_HEX: ScalarTag = {
  tag: "tag:yaml.org,2002:int",
  default: true,
  test: /^0X[0-9a-fA-F]+$/,
  resolve: (text) => Number(text),
};

/** The library's own check for repeated keys takes time by the square of their number. */
const OPTIONS = { uniqueKeys: false, merge: true, keepSourceTokens: true, customTags: [UPPER_CASE_HEX] };

type Collection = CST.BlockMap | CST.BlockSequence | CST.FlowCollection;

export interface Reading {
  readonly value: unknown;
  /** Faults that leave a value which is still worth checking. */
  readonly faults: readonly YamlFault[];
  /** The offset in the text at which a value was written. */
  locate(at: KeyPath): number;
}

function isIdle(lexeme: string): boolean {
  const type = CST.tokenType(lexeme);
  return type === "newline" || type === "space" || type === "comment";
}

/** Shortens each long run of lines that say nothing to one comment, of the same length so that offsets stay right. */
class IdleLines {
  #tokens = 0;
  #isAtLineStart = false;
  /** The length of the whole lines that are held back, and the lexemes of the line after them. */
  #heldLength = 0;
  #line: string[] = [];

  /** Whether it keeps the lexeme, which the parser then must not have. */
  holds(lexeme: string): boolean {
    if (++this.#tokens <= MAX_IDLE_TOKENS || !this.#isAtLineStart) {
      this.#isAtLineStart = lexeme === "\n";
      return false;
    }
    this.#line.push(lexeme);
    if (lexeme === "\n") this.#heldLength += this.#line.splice(0).join("").length;
    return true;
  }

  /** Ends the run, and returns what stands for all that was held back. */
  release(): string[] {
    const lexemes = this.#line.splice(0);
    if (this.#heldLength > 0) lexemes.unshift("\n");
    if (this.#heldLength > 1) lexemes.unshift("#".padEnd(this.#heldLength - 1));
    this.#tokens = 0;
    this.#heldLength = 0;
    return lexemes;
  }
}

/** Takes all but the last item, which may be unfinished, out of a collection, and returns them as a whole one. */
function cutPiece(open: Collection, offset: number): CST.Token | undefined {
  const last: CST.CollectionItem | undefined = open.items.at(-1);
  if (!last || open.items.length < 2) return undefined;
  if (open.type === "flow-collection") {
    // It becomes the first item, which has no comma.
    const comma = last.start.findIndex(({ type }) => type === "comma");
    if (comma < 0) return undefined;
    last.start.splice(comma, 1);
  }
  const piece = { ...open, items: open.items.splice(0, open.items.length - 1) } as Collection;
  open.offset = (last.start[0] ?? last.key ?? last.sep?.[0])?.offset ?? offset;
  if (piece.type === "flow-collection") {
    const [type, source] =
      piece.start.source === "[" ? (["flow-seq-end", "]"] as const) : (["flow-map-end", "}"] as const);
    piece.end = [{ type, source, offset: open.offset, indent: piece.indent }];
  }
  // A parser of its own closes the piece, as the first would have.
  const closer = new Parser();
  const start: CST.SourceToken[] = [
    { type: "doc-start", source: "---", offset: 0, indent: 0 },
    { type: "newline", source: "\n", offset: 0, indent: 0 },
  ];
  closer.stack.push({ type: "document", offset: 0, start }, piece);
  return [...closer.end()][0];
}

class Reader {
  readonly syntaxFaults: YamlFault[] = [];
  readonly values: ValueBuilder;
  readonly #parser = new Parser();
  /** What the parser has finished: the document, and whatever stands before and after it. */
  readonly #tokens: CST.Token[] = [];
  #tokensSinceCut = 0;

  constructor(private readonly text: string) {
    this.values = new ValueBuilder(text);
  }

  async read(): Promise<Reading> {
    const slices = new TimeSlices();
    const idle = new IdleLines();
    let count = 0;
    let isScalar = false;
    for (const lexeme of new Lexer().lex(this.text)) {
      if (isScalar || !isIdle(lexeme)) {
        this.#feed(...idle.release());
        this.#checkLength(lexeme);
        this.#feed(lexeme);
      } else if (!idle.holds(lexeme)) this.#feed(lexeme);
      isScalar = !isScalar && lexeme === CST.SCALAR;
      if (++count % TOKENS_PER_PIECE > 0) continue;
      this.#cutPieces();
      if (slices.isSpent) await slices.pause();
    }
    for (const token of this.#parser.end()) this.#keep(token);
    const contents = this.#compose(this.#tokens);
    const offset = contents?.range[0] ?? 0;
    const { values } = this;
    const value = this.syntaxFaults.length > 0 ? undefined : values.build(contents, offset);
    return { value, faults: values.faults, locate: (at) => values.locate(value, offset, at) };
  }

  #checkLength({ length }: string): void {
    if (length > MAX_SCALAR_LENGTH)
      throw new FatalFault(this.#parser.offset, `a value here is longer than ${MAX_SCALAR_LENGTH} characters`);
  }

  #feed(...lexemes: string[]): void {
    const parser = this.#parser;
    for (const lexeme of lexemes) {
      for (const token of parser.next(lexeme)) this.#keep(token);
      if (parser.stack.length > MAX_DEPTH)
        throw new FatalFault(parser.offset, `lists and mappings are nested more than ${MAX_DEPTH} deep here`);
      if (++this.#tokensSinceCut > MAX_ITEM_TOKENS)
        throw new FatalFault(parser.offset, "the text up to here is not a list or a mapping; is a comma missing?");
    }
  }

  #keep(token: CST.Token): void {
    if (token.type === "document" && this.#tokens.some(({ type }) => type === "document"))
      throw new FatalFault(token.offset, "a second document starts here; the file must hold one");
    this.#tokens.push(token);
  }

  /** Outer collections first, which is the order of the text, so that each anchor is known before its aliases. */
  #cutPieces(): void {
    const directives = this.#tokens.filter(({ type }) => type === "directive");
    for (const open of this.#parser.stack) {
      const document = CST.isCollection(open) ? cutPiece(open, this.#parser.offset) : undefined;
      if (!document) continue;
      this.#tokensSinceCut = 0;
      const piece = this.#compose([...directives, document]);
      if (this.syntaxFaults.length === 0) this.values.addPiece(open, piece);
    }
  }

  #compose(tokens: readonly CST.Token[]) {
    const [document] = new Composer(OPTIONS).compose(tokens, true, this.text.length);
    for (const { pos, message } of [...(document?.errors ?? []), ...(document?.warnings ?? [])]) {
      const fault = { offset: pos[0], message: printable(clip(message, 200)) };
      if (this.syntaxFaults.length >= MAX_PROBLEMS) throw new FatalFault(fault.offset, fault.message);
      this.syntaxFaults.push(fault);
    }
    return document?.contents;
  }
}

/** Throws if there is no value to check. */
export async function readYaml(name: string, text: string): Promise<Reading> {
  const reader = new Reader(text);
  const fatal: YamlFault[] = [];
  try {
    const reading = await reader.read();
    if (reader.syntaxFaults.length === 0) return reading;
  } catch (error) {
    if (!(error instanceof FatalFault)) throw error;
    fatal.push(error);
  }
  const faults =
    reader.syntaxFaults.length > 0 ? [...likelyCauses(text), ...reader.syntaxFaults] : reader.values.faults;
  throw refusalOf(name, text, [...faults, ...fatal]);
}
