/** The state directory. A change is on disk before it is made in memory, and so before it is acknowledged. */
import { mkdir, open, rename, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { BuswayError, invalid, messageOf, overLimit } from "../../common/errors.js";
import { readLimited } from "../../common/files.js";
import { LIMITS } from "../../common/limits.js";
import { printable } from "../../common/text.js";
import type { Caller } from "../i2c/lock/caller.js";
import { Lock } from "../i2c/lock/lock.js";
import { lockDirectory } from "./directory-lock.js";
import { EMPTY_STATE, formatState, parseState, type State } from "./state-format.js";

/** A change that has been checked: how it alters what is stored, and how to make it, which must not fail. */
export interface Change<T> {
  update(state: State): State;
  apply(): T;
}

async function syncDirectory(directory: string): Promise<void> {
  if (process.platform === "win32") return;
  const handle = await open(directory);
  await handle.sync().finally(() => handle.close());
}

/** At every moment, through a power cut too, the file is either the old one or the new one. */
async function replace(file: string, text: string): Promise<void> {
  const temporary = `${file}.new`;
  try {
    const handle = await open(temporary, "w", 0o600);
    await handle
      .writeFile(text)
      .then(() => handle.sync())
      .finally(() => handle.close());
    await rename(temporary, file);
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => {});
    throw error;
  }
}

async function readState(file: string): Promise<State> {
  const isMissing = await stat(file).then(
    () => false,
    (error: NodeJS.ErrnoException) => error.code === "ENOENT",
  );
  // The limit is counted in characters, and one takes up to three bytes.
  return isMissing ? EMPTY_STATE : parseState(file, (await readLimited(file, 3 * LIMITS.fileBytes)).toString());
}

export class Store {
  /** Tenants take turns at the disk as they do at a bus, and a change whose caller leaves gives up its place. */
  readonly #lock = new Lock("the stored state");

  /** With no file, changes are still made one at a time, but last only until the server stops. */
  constructor(
    public state: State = EMPTY_STATE,
    readonly file?: string,
    private readonly unlock?: () => Promise<unknown>,
  ) {}

  static async open(directory: string): Promise<Store> {
    const file = join(directory, "state.json");
    let unlock: (() => Promise<unknown>) | undefined;
    try {
      const made = await mkdir(directory, { recursive: true, mode: 0o700 });
      if (made) await syncDirectory(dirname(made));
      unlock = await lockDirectory(directory);
      if (!unlock) throw invalid(`another busway server is using the state directory ${printable(directory)}`);
      return new Store(await readState(file), file, unlock);
    } catch (error) {
      await unlock?.();
      throw error instanceof BuswayError
        ? error
        : invalid(`cannot use the state directory ${printable(directory)}: ${printable(messageOf(error))}`);
    }
  }

  /** One at a time, across all controllers, so that what `prepare` checks is still true at `apply`. */
  async change<T>(caller: Caller, prepare: () => Change<T>): Promise<T> {
    const turn = await this.#lock.acquire({ ...caller, waitUntil: undefined });
    try {
      caller.lifetime.check();
      const { update, apply } = prepare();
      if (this.file !== undefined) await this.#save(this.file, update(this.state));
      return apply();
    } finally {
      turn.release();
    }
  }

  async close(): Promise<void> {
    await this.#lock.close(new BuswayError("UNAVAILABLE", "the server is shutting down"));
    await this.unlock?.();
  }

  async #save(file: string, state: State): Promise<void> {
    const text = formatState(state);
    if (text.length > LIMITS.fileBytes)
      throw overLimit("file size", `${LIMITS.fileBytes} bytes, which the stored state would pass`);
    try {
      await replace(file, text);
      await syncDirectory(dirname(file)).catch(async (error: unknown) => {
        await replace(file, formatState(this.state));
        throw error;
      });
    } catch (error) {
      throw new BuswayError(
        "STORAGE_FAILED",
        `the change was not made, as it could not be stored: ${messageOf(error)}`,
        { cause: error },
      );
    }
    this.state = state;
  }
}
