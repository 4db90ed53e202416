/**
 * A copy of the part of another machine's sysfs that describes its buses, so that it can be asked without waiting.
 *
 * The kernel counts its uevents, and raises one whenever a device or an adapter comes or goes, or a driver is bound or
 * unbound. So a look is usually one read, of that count. All is copied again when it has moved, and after a new link.
 */
import { posix } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { ERRNO, errnoOf, isLinkErrno } from "../errno.js";
import type { FolderEntry, Link, SysfsFiles } from "../machine.js";
import { type Layout, PAGE_BYTES, Sysfs } from "./sysfs.js";

const { basename, dirname, join, resolve } = posix;

/** As far down as DEVICE/CHILD/power_supply/NAME/hwmonN. */
const DEVICE_DEPTH = 4;
/** Adapters and I2C devices are reached by their own links, and the rest say nothing that we use. */
const NOT_ENTERED = /^(i2c-\d+|\d+-[0-9a-f]{4}|i2c-dev|power)$/;
/** It can be written with no uevent, so a look reads it again if it is older than a mux is trusted by default. */
const IDLE_STATE = "idle_state";
const IDLE_STATE_MS = 100;
const MOST_LINKS = 8;

/** These say nothing of what is there. */
const SHORTAGES: readonly number[] = [ERRNO.EAGAIN, ERRNO.ENOMEM, ERRNO.ENFILE, ERRNO.EMFILE];

/** Folders and files by their real paths. */
class Copy {
  readonly folders = new Map<string, ReadonlyMap<string, FolderEntry>>();
  readonly contents = new Map<string, Buffer | undefined>();
  /** It lacks something for want of memory or descriptors there, and so is to be made again. */
  hasGaps = false;
  readonly #listings = new Map<string, Promise<FolderEntry[]>>();

  constructor(private readonly files: SysfsFiles) {}

  async fill(): Promise<void> {
    const { root } = this.files;
    await Promise.all([
      this.#each(join(root, "bus/i2c/devices"), (device) => this.#device(device)),
      this.#each(join(root, "bus/gpio/devices"), (chip) => this.#list(dirname(chip))),
    ]);
  }

  async read(file: string): Promise<void> {
    this.contents.set(file, await this.bytesOf(file));
  }

  async bytesOf(file: string): Promise<Buffer | undefined> {
    const bytes = await this.files.read(file, 0, PAGE_BYTES).catch(this.#missing);
    return bytes && Buffer.from(bytes);
  }

  readonly #missing = (error: unknown): undefined => {
    const errno = errnoOf(error);
    if (errno === undefined || isLinkErrno(errno)) throw error;
    this.hasGaps ||= SHORTAGES.includes(errno);
    return undefined;
  };

  #list(folder: string): Promise<FolderEntry[]> {
    const list = async (): Promise<FolderEntry[]> => {
      const entries = await this.files.list(folder).catch(this.#missing);
      if (entries) this.folders.set(folder, new Map(entries.map((entry) => [entry.name, entry])));
      return entries ?? [];
    };
    const listing = this.#listings.get(folder) ?? list();
    this.#listings.set(folder, listing);
    return listing;
  }

  /** Visits each entry of a folder, with the path of what it leads to. */
  async #each(
    folder: string,
    visit: (path: string, entry: FolderEntry) => Promise<unknown> | undefined,
  ): Promise<void> {
    const entries = await this.#list(folder);
    await Promise.all(entries.map((entry) => visit(resolve(folder, entry.target || entry.name), entry)));
  }

  #readOnce(file: string): Promise<void> | undefined {
    if (this.contents.has(file)) return undefined;
    this.contents.set(file, undefined);
    return this.read(file);
  }

  #device(folder: string, isMux = false): Promise<void> {
    return this.#each(folder, (path, { name, kind }) => {
      if (name === "name" || name === IDLE_STATE) return this.#readOnce(path);
      if (name === "of_node") return this.#node(path, true);
      if (name === "mux_device" && !isMux) return this.#device(path, true);
      return kind === "folder" && !NOT_ENTERED.test(name) ? this.#below(path, 1) : undefined;
    });
  }

  #below(folder: string, depth: number): Promise<void> {
    return this.#each(folder, (path, { name, kind }) =>
      kind === "folder" && depth < DEVICE_DEPTH && !NOT_ENTERED.test(name) ? this.#below(path, depth + 1) : undefined,
    );
  }

  #node(folder: string, withChildren: boolean): Promise<void> {
    return this.#each(folder, (path, { kind }) => {
      if (kind === "file") return this.#readOnce(path);
      return kind === "folder" && withChildren ? this.#node(path, false) : undefined;
    });
  }
}

class Mirror implements Layout {
  version = 0;
  #copy: Copy;
  /** The count of uevents before the copy was begun. Undefined if it must be made again. */
  #uevents: string | undefined;
  #idleStatesAt = 0;
  #looking: Promise<void> | undefined;
  #nextLook: Promise<void> | undefined;

  constructor(
    private readonly files: SysfsFiles,
    link: Link,
  ) {
    this.#copy = new Copy(files);
    // The machine may have been booted again, and have counted as far.
    link.onChange(() => {
      this.#uevents = undefined;
    });
  }

  /** A look that has begun may have passed a change already, so those who ask meanwhile share the next. */
  readonly look = (): Promise<void> => {
    if (this.#looking) {
      this.#nextLook ??= this.#looking.then(() => {
        this.#nextLook = undefined;
        return this.look();
      });
      return this.#nextLook;
    }
    // If the link fails, the old copy stands, and whatever relies on it meets the same failure.
    this.#looking = this.#update()
      .catch(() => {})
      .finally(() => {
        this.#looking = undefined;
      });
    return this.#looking;
  };

  exists(path: string): boolean {
    return this.real(path) !== undefined;
  }

  entries(folder: string): FolderEntry[] {
    return [...(this.#copy.folders.get(this.#follow(folder))?.values() ?? [])];
  }

  bytes(file: string): Buffer | undefined {
    return this.#copy.contents.get(this.#follow(file));
  }

  stat(file: string): FolderEntry | undefined {
    return this.#entry(this.#follow(file));
  }

  link(path: string): string | undefined {
    return this.#entry(join(this.#follow(dirname(path)), basename(path)))?.target || undefined;
  }

  real(path: string): string | undefined {
    const real = this.#follow(path);
    return this.#copy.folders.has(real) || this.#entry(real) ? real : undefined;
  }

  #entry(real: string): FolderEntry | undefined {
    return this.#copy.folders.get(dirname(real))?.get(basename(real));
  }

  #follow(path: string, links = 0): string {
    let real = "";
    for (const name of path.split("/").filter(Boolean)) {
      const target = this.#copy.folders.get(real)?.get(name)?.target;
      real = target && links < MOST_LINKS ? this.#follow(resolve(real, target), links + 1) : `${real}/${name}`;
    }
    return real;
  }

  async #update(): Promise<void> {
    const [uevents] = await Promise.all([
      this.#copy.bytesOf(join(this.files.root, "kernel/uevent_seqnum")).then((bytes) => bytes?.toString()),
      this.#readIdleStates(),
    ]);
    if (uevents !== undefined && uevents === this.#uevents && !this.#copy.hasGaps) return;
    const copy = new Copy(this.files);
    await copy.fill();
    const { folders, contents } = this.#copy;
    if (!isDeepStrictEqual([copy.folders, copy.contents], [folders, contents])) this.version++;
    this.#copy = copy;
    this.#uevents = uevents;
  }

  async #readIdleStates(): Promise<void> {
    if (performance.now() - this.#idleStatesAt < IDLE_STATE_MS) return;
    this.#idleStatesAt = performance.now();
    const copy = this.#copy;
    const readAgain = async ([file, before]: [string, Buffer | undefined]): Promise<void> => {
      await copy.read(file);
      if (!isDeepStrictEqual(copy.contents.get(file), before)) this.version++;
    };
    await Promise.all([...copy.contents].filter(([file]) => basename(file) === IDLE_STATE).map(readAgain));
  }
}

/** It is empty until its first look. */
export function mirrorSysfs(files: SysfsFiles, link: Link): Sysfs {
  return new Sysfs(new Mirror(files, link), files);
}
