/** Reads a flattened device tree. Every offset and count in it is checked before it is used. */
import { type BuswayError, invalid } from "../../../common/errors.js";
import { hex, printable } from "../../../common/text.js";
import { cell, type DeviceTree, type DtNode, descendants } from "./node.js";

const MAGIC = 0xd00dfeed;
const HEADER_BYTES = 40;
const VERSION = 17;
const TOKEN = { beginNode: 1, endNode: 2, property: 3, nothing: 4, end: 9 } as const;
/** Each is several times what the largest real board needs. */
const MOST = { depth: 32, nodes: 10_000, properties: 100_000, nameBytes: 255, pathLength: 1024, valueBytes: 65_536 };

function notABlob(file: string, bytes: Buffer): BuswayError {
  const text = bytes.toString("latin1", 0, 65_536);
  const isSource = /\.dts[io]?$/.test(file) || (!text.includes("\0") && /\/dts-v1\/|^#include\s/m.test(text));
  if (!isSource) return invalid(`${file} is not a compiled device tree: it does not begin with ${hex(MAGIC)}`);
  const word = /^[\w/.][\w/.+-]*$/.test(file) ? file : `'${file.replace(/^-/, "./-").replaceAll("'", "'\\''")}'`;
  const command = /^\s*#\s*(include|define)\b/m.test(text)
    ? `cpp -nostdinc -undef -x assembler-with-cpp -I LINUX/include ${word} | dtc -I dts -O dtb -o board.dtb -`
    : `dtc -I dts -O dtb -o board.dtb ${word}`;
  return invalid(`${file} is device tree source. Compile it, and import board.dtb:\n  ${command}`);
}

function corrupt(file: string, why: string): BuswayError {
  return invalid(`${file} is corrupt: ${why}`);
}

/** The two blocks that the header points to. */
interface Blocks {
  readonly structure: Buffer;
  /** Where the structure is in the file. */
  readonly structureAt: number;
  readonly names: Buffer;
}

function blocksOf(file: string, bytes: Buffer): Blocks {
  if (bytes.length < 4 || bytes.readUInt32BE(0) !== MAGIC) throw notABlob(file, bytes);
  const header = (index: number): number => bytes.readUInt32BE(index * 4);
  const size = bytes.length < HEADER_BYTES ? HEADER_BYTES : header(1);
  if (size > bytes.length) throw invalid(`${file} is cut off: it has ${bytes.length} bytes, and needs ${size}`);
  if (header(5) < VERSION || header(6) > VERSION)
    throw invalid(`${file} is corrupt, or is not of version ${VERSION}: "dtc -I dtb -O dtb" converts other versions`);

  const block = (what: string, start: number, length: number): Buffer => {
    if (start < HEADER_BYTES || start + length > size) throw corrupt(file, `its ${what} lie outside it`);
    return bytes.subarray(start, start + length);
  };
  return {
    structure: block("nodes", header(2), header(9)),
    structureAt: header(2),
    names: block("names", header(3), header(8)),
  };
}

/** Reads the structure block, which is a stream of tokens, once. */
class NodeReader {
  /** The nodes that have begun and not ended, from the root down. */
  readonly #open: DtNode[] = [];
  readonly #seen = { nodes: 0, properties: 0 };
  #root: DtNode | undefined;
  #offset = 0;

  constructor(
    private readonly file: string,
    private readonly blocks: Blocks,
  ) {}

  readRoot(): DtNode {
    for (let token = this.#word(); token !== TOKEN.end; token = this.#word()) this.#readToken(token);
    if (!this.#root || this.#open.length > 0) throw corrupt(this.file, "it ends before its root node does");
    return this.#root;
  }

  #readToken(token: number): void {
    const parent = this.#open.at(-1);
    if (token === TOKEN.beginNode && (parent || !this.#root)) this.#beginNode(parent);
    else if (token === TOKEN.property && parent) this.#readProperty(parent);
    else if (token === TOKEN.endNode && parent) this.#open.pop();
    else if (token !== TOKEN.nothing)
      throw corrupt(this.file, `${hex(token)} is out of place at byte ${this.blocks.structureAt + this.#offset - 4}`);
  }

  #beginNode(parent: DtNode | undefined): void {
    const length = this.#nameLength(this.blocks.structure, this.#offset);
    const name = printable(this.#take(length + 1).toString("utf8", 0, length));
    const above = parent?.parent ? parent.path : "";
    const path = parent ? `${above}/${name}` : "/";
    const node: DtNode = { name, path, parent, children: [], properties: new Map() };
    parent?.children.push(node);
    this.#root ??= node;
    this.#limit(this.#open.push(node), MOST.depth, "levels of nodes");
    this.#limit(++this.#seen.nodes, MOST.nodes, "nodes");
    this.#limit(path.length, MOST.pathLength, "characters in a path");
  }

  #readProperty(node: DtNode): void {
    const { names } = this.blocks;
    const length = this.#word();
    const nameAt = this.#word();
    const value = this.#take(length);
    const name = names.toString("latin1", nameAt, nameAt + this.#nameLength(names, nameAt));
    this.#limit(length, MOST.valueBytes, "bytes in a property");
    node.properties.set(name, value);
    this.#limit(++this.#seen.properties, MOST.properties, "properties");
  }

  /** Everything is padded to a multiple of four bytes. */
  #take(length: number): Buffer {
    const { structure } = this.blocks;
    const start = this.#offset;
    if (start + length > structure.length) throw corrupt(this.file, "its nodes run past their end");
    this.#offset += Math.ceil(length / 4) * 4;
    return structure.subarray(start, start + length);
  }

  #word(): number {
    return this.#take(4).readUInt32BE(0);
  }

  #nameLength(source: Buffer, start: number): number {
    const length = source.subarray(start, start + MOST.nameBytes + 1).indexOf(0);
    if (length < 0) throw corrupt(this.file, "a name has no end");
    return length;
  }

  #limit(amount: number, most: number, what: string): void {
    if (amount > most) throw invalid(`${this.file} is corrupt or too large: it has more than ${most} ${what}`);
  }
}

/** @param file What to call it in errors. */
export function parseBlob(file: string, bytes: Buffer): DeviceTree {
  const root = new NodeReader(file, blocksOf(file, bytes)).readRoot();
  const phandles = new Map<number, DtNode>();
  for (const node of descendants(root)) {
    const phandle = cell(node, "phandle") ?? cell(node, "linux,phandle");
    if (phandle === undefined) continue;
    if (phandles.has(phandle)) throw corrupt(file, `${node.path} has the phandle of another node`);
    phandles.set(phandle, node);
  }
  return { root, phandles };
}
