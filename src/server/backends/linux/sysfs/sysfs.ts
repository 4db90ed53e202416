/** Reading a machine's sysfs. Things come and go while they are being read, so what is missing is simply not there. */
import { posix } from "node:path";
import type { FolderEntry, SysfsFiles } from "../machine.js";

/** What a text file can hold, on a kernel with the usual size of page. */
export const PAGE_BYTES = 4096;

export type Entry = Pick<FolderEntry, "name" | "kind">;

/** The folders, the links, and the files that describe devices. Nothing here waits, or touches a bus. */
export interface Layout {
  /** Resolves once the answers are no older than this call. Undefined where they always are. It never rejects. */
  readonly look: (() => Promise<void>) | undefined;
  /** Goes up with each look that finds a change. */
  readonly version: number;
  exists(path: string): boolean;
  entries(folder: string): readonly Entry[];
  bytes(file: string): Buffer | undefined;
  stat(file: string): Pick<FolderEntry, "size" | "mode"> | undefined;
  /** What a link says. */
  link(path: string): string | undefined;
  /** With every link followed. */
  real(path: string): string | undefined;
}

export class Sysfs {
  /** @param files For what a driver answers by using the bus. */
  constructor(
    readonly layout: Layout,
    readonly files: SysfsFiles,
  ) {}

  path(...path: string[]): string {
    return posix.join(this.files.root, ...path);
  }

  i2cFolder(...path: string[]): string {
    return this.path("bus/i2c/devices", ...path);
  }

  text(file: string): string | undefined {
    return this.layout
      .bytes(file)
      ?.toString()
      .replace(/[\n\0]$/, "");
  }

  /** A device-tree property that is one signed number. */
  cell(file: string): number | undefined {
    const bytes = this.layout.bytes(file);
    return bytes?.length === 4 ? bytes.readInt32BE() : undefined;
  }

  /** The last component of what a link points to. */
  target(link: string): string | undefined {
    const path = this.layout.link(link);
    return path && posix.basename(path);
  }

  listing(folder: string): string[] {
    return this.layout.entries(folder).map(({ name }) => name);
  }

  /** Asks a driver for a value. It rejects with the driver's errno. */
  async readText(file: string): Promise<string> {
    return Buffer.from(await this.files.read(file, 0, PAGE_BYTES)).toString();
  }
}
