/** The sysfs of a relay's machine. */
import { posix } from "node:path";
import { ERRNO, errnoName } from "../errno.js";
import type { FolderEntry, SysfsFiles } from "../machine.js";
import { demand, type Reader, Writer } from "./bytes.js";
import type { Decode } from "./connection.js";
import type { RelayLink } from "./link.js";
import { ENTRY_KINDS, FILE_LANES, MOST_FILE_BYTES, MOST_PATH_BYTES, type RequestName } from "./protocol.js";

/** An EEPROM's file and hwmon's, such as `temp1_input`. A driver answers these by using the bus, which may be stuck. */
const SLOW_FILE = /\/(eeprom|[a-z]+\d+_[a-z_]+)$/;
/** All that the kernel answers from its own memory. */
const QUICK_LANE = 0;

function failure(path: string, errno: number): Error {
  return Object.assign(new Error(`${path}: ${errnoName(errno)}`), { errno });
}

function readEntry(body: Reader): FolderEntry {
  const kind = ENTRY_KINDS[body.u8()];
  const [mode, size, name, target] = [body.u16(), body.u32(), body.text(), body.text()];
  demand(kind !== undefined && (kind === "link") === (target !== ""), "a folder had an entry of no known kind");
  demand(!/^\.{0,2}$|\//.test(name), "a folder had an entry whose name is not one");
  return { name, kind, target, size, mode };
}

export class RelayFiles implements SysfsFiles {
  readonly root = "/sys";
  /** How many requests each lane has. */
  readonly #loads = new Array<number>(FILE_LANES).fill(0);

  constructor(private readonly link: RelayLink) {}

  list(folder: string): Promise<FolderEntry[]> {
    return this.#call("listFolder", folder, new Writer(), (body) => body.all(() => readEntry(body)));
  }

  async read(file: string, offset: number, length: number): Promise<Uint8Array> {
    if (length > MOST_FILE_BYTES) throw failure(file, ERRNO.EINVAL);
    return this.#call("readFile", file, new Writer().u32(offset).u32(length), (body) => {
      demand(body.left <= length, "it read more of a file than was asked for");
      return body.bytes();
    });
  }

  async write(file: string, offset: number, bytes: Uint8Array): Promise<number> {
    if (bytes.length > MOST_FILE_BYTES) throw failure(file, ERRNO.EINVAL);
    const rest = new Writer().u32(offset).u32(bytes.length).bytes(bytes);
    const { written } = await this.#call("writeFile", file, rest, (_, result) => {
      demand(result <= bytes.length, "it wrote more of a file than it was given");
      return { written: result };
    });
    return written;
  }

  async #call<T extends object>(name: RequestName, path: string, rest: Writer, decode: Decode<T>): Promise<T> {
    const fromRoot = Buffer.from(posix.relative(this.root, path));
    if (fromRoot.length > MOST_PATH_BYTES || fromRoot.includes(0)) throw failure(path, ERRNO.ENOENT);
    const lane = name !== "listFolder" && SLOW_FILE.test(path) ? this.#idlestSlowLane() : QUICK_LANE;
    this.#count(lane, 1);
    const body = new Writer().u8(lane).counted(fromRoot).bytes(rest.written);
    const result = await this.link.connection.call(name, body, decode);
    this.#count(lane, -1);
    if (typeof result === "number") throw failure(path, -result);
    return result;
  }

  /** The first of them, since the relay starts a thread for each lane that is used. */
  #idlestSlowLane(): number {
    return this.#loads.indexOf(Math.min(...this.#loads.slice(QUICK_LANE + 1)), QUICK_LANE + 1);
  }

  #count(lane: number, change: number): void {
    this.#loads[lane] = (this.#loads[lane] ?? 0) + change;
  }
}
