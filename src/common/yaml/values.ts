/** Makes plain values of the parser's nodes, a piece at a time, and remembers where each was written. */
import { type Alias, type CST, isAlias, isCollection, isMap, isNode, isPair, isScalar, type Pair } from "yaml";
import { MemoryBudget } from "../memory-budget.js";
import { isMapping, type KeyPath, MAX_PROBLEMS } from "../schema.js";
import { quote } from "../text.js";
import { FatalFault, lineAt, type YamlFault } from "./faults.js";

/** Roughly what V8 spends on each. */
const BYTES = { entry: 8, scalar: 24, collection: 64, anchor: 128, offsets: 112 };

/** Each key or index of a collection, followed by its offset in the text. */
type Offsets = (string | number)[];

/** A list or a mapping whose end has not been read yet. */
interface Unfinished {
  readonly value: unknown[] | Record<string, unknown>;
  /** A list's indexes are left out. */
  readonly offsets: Offsets;
  /** The mappings that `<<` names. */
  readonly merged: Record<string, unknown>[];
  /** What its earlier pieces weigh. */
  weight: number;
}

function begin(isMapping: boolean): Unfinished {
  return { value: isMapping ? {} : [], offsets: [], merged: [], weight: 0 };
}

function offsetOf(node: unknown, otherwise: number): number {
  return (isNode(node) ? node.range?.[0] : undefined) ?? otherwise;
}

function lookUp(offsets: Offsets, key: string): number | undefined {
  const index = offsets.lastIndexOf(key);
  return index < 0 ? undefined : Number(offsets[index + 1]);
}

/** Assignment would take `__proto__` for the object's prototype. */
function put(mapping: Record<string, unknown>, key: string, value: unknown): void {
  if (key !== "__proto__") mapping[key] = value;
  else Object.defineProperty(mapping, key, { value, enumerable: true, writable: true, configurable: true });
}

export class ValueBuilder {
  /** These leave a value that is still worth checking. */
  readonly faults: YamlFault[] = [];
  readonly #budget = new MemoryBudget();
  /** Goes up by the weight of each value that is made, so a value weighs the difference that it makes. */
  #weight = 0;
  readonly #anchors = new Map<string, { readonly value: unknown; readonly weight: number }>();
  readonly #unfinished = new Map<CST.Token, Unfinished>();
  /** Only for collections that run past the line of their key. */
  readonly #offsets = new Map<unknown, Offsets>();

  constructor(private readonly text: string) {}

  /** Takes some of the items of a collection whose token is still open. Its node, when it comes, has only the rest. */
  addPiece(token: CST.Token, piece: unknown): void {
    if (!isCollection(piece)) return;
    const unfinished = this.#unfinished.get(token) ?? begin(isMap(piece));
    this.#unfinished.set(token, unfinished);
    const before = this.#weight;
    this.#addItems(unfinished, piece.items, offsetOf(piece, 0));
    unfinished.weight += this.#weight - before;
  }

  /** @param from The offset of its key or, if it has none, its own. */
  build(node: unknown, from: number): unknown {
    if (isAlias(node)) return this.#follow(node, from);
    const before = this.#weight;
    const value = isScalar(node) ? this.#scalar(node.value, offsetOf(node, from)) : this.#collection(node, from);
    if ((isScalar(node) || isCollection(node)) && node.anchor) {
      this.#anchors.set(node.anchor, { value, weight: this.#weight - before });
      this.#charge(BYTES.anchor, from);
    }
    return value;
  }

  /** Where the value at the path was written, or else the nearest that holds it. */
  locate(root: unknown, rootOffset: number, at: KeyPath): number {
    let [value, offset] = [root, rootOffset];
    for (const key of at) {
      const offsets = this.#offsets.get(value) ?? [];
      const found = Array.isArray(value) ? offsets[Number(key)] : lookUp(offsets, String(key));
      if (found === undefined) break;
      offset = Number(found);
      value = (value as Record<string | number, unknown>)[key];
    }
    return offset;
  }

  #scalar(value: unknown, offset: number): unknown {
    if (typeof value !== "string") return value;
    this.#charge(BYTES.scalar + value.length, offset);
    if (value.includes("\ufffd")) this.#fault(offset, "this line is not UTF-8: save the file as UTF-8");
    return value;
  }

  /** An alias costs what it stands for, since whoever checks the value copies it each time. */
  #follow(alias: Alias, from: number): unknown {
    const offset = offsetOf(alias, from);
    const anchor = this.#anchors.get(alias.source);
    if (!anchor) throw new FatalFault(offset, `the alias ${quote(`*${alias.source}`)} comes after no whole anchor`);
    this.#charge(anchor.weight, offset);
    return anchor.value;
  }

  #collection(node: unknown, from: number): unknown {
    if (isPair(node)) return this.#finish(this.#addItems(begin(true), [node], from), from, from);
    if (!isCollection(node)) return null;
    const token = node.srcToken;
    const unfinished = (token && this.#unfinished.get(token)) ?? begin(isMap(node));
    if (token) this.#unfinished.delete(token);
    this.#weight += unfinished.weight;
    return this.#finish(this.#addItems(unfinished, node.items, from), from, node.range?.[1] ?? from);
  }

  #addItems(unfinished: Unfinished, items: readonly unknown[], from: number): Unfinished {
    const { value, offsets } = unfinished;
    for (const item of items) {
      const offset = offsetOf(isPair(item) ? item.key : item, from);
      this.#charge(2 * BYTES.entry, offset);
      if (Array.isArray(value)) {
        value.push(this.build(item, offset));
        offsets.push(offset);
      } else if (isPair(item)) this.#addPair(unfinished, value, item, offset);
    }
    return unfinished;
  }

  #addPair({ offsets, merged }: Unfinished, mapping: Record<string, unknown>, pair: Pair, offset: number): void {
    const before = this.#weight;
    const written = this.build(pair.key, offset);
    // V8 keeps one copy of each key, and most keys are the format's own.
    if (isScalar(pair.key)) this.#charge(before - this.#weight, offset);
    const value = this.build(pair.value, offset);
    // The parser gives `<<` as a symbol.
    if (typeof written === "symbol") {
      const sources = [value].flat();
      if (!sources.every(isMapping)) throw new FatalFault(offset, "<< takes a mapping, or a list of them");
      for (const source of sources) merged.push(source);
      return;
    }
    if (typeof written === "object" && written !== null) throw new FatalFault(offset, "a key must be plain text");
    const key = String(written ?? "");
    if (Object.hasOwn(mapping, key))
      this.#fault(offset, `${quote(key)} is already given on line ${lineAt(this.text, lookUp(offsets, key) ?? 0)}`);
    put(mapping, key, value);
    offsets.push(key, offset);
  }

  #finish({ value: grown, offsets, merged }: Unfinished, from: number, to: number): unknown {
    // An array that was pushed to has room for sixteen more, which a copy does not.
    const value = Array.isArray(grown) ? grown.slice() : grown;
    for (const [key, item] of merged.flatMap((source) => Object.entries(source)))
      if (isMapping(value) && !Object.hasOwn(value, key)) put(value, key, item);
    this.#charge(BYTES.collection, from);
    if (this.text.slice(from, to).trimEnd().includes("\n")) {
      this.#offsets.set(value, offsets.slice());
      this.#charge(BYTES.offsets, from);
    }
    return value;
  }

  #charge(bytes: number, offset: number): void {
    this.#weight += bytes;
    if (!this.#budget.take(bytes)) throw new FatalFault(offset, this.#budget.refusal?.message ?? "");
  }

  #fault(offset: number, message: string): void {
    if (this.faults.length >= MAX_PROBLEMS) throw new FatalFault(offset, message);
    this.faults.push({ offset, message });
  }
}
