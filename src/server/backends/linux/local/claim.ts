/**
 * Keeps a second server off an adapter, where each would move the muxes behind the other's back.
 *
 * There are two locks, and the kernel drops both when the process dies. A socket's name needs no native code, but is
 * seen only within one network namespace. The addon's lock on the device file is seen wherever that file is.
 */
import { once } from "node:events";
import { fstatSync } from "node:fs";
import { connect, createServer } from "node:net";
import { text } from "node:stream/consumers";
import type { Addon } from "../addon.js";

/** A server that is stopped, or very busy, does not say who it is. */
const ASKING_MS = 2000;

export interface AdapterClaim {
  /** If another has the adapter: its process, or 0 if that is not known. */
  readonly holder: number | undefined;
  release(): void;
}

/** Containers may each have a file of their own for one device. */
function socketName(fd: number): string {
  const file = fstatSync(fd, { bigint: true });
  return `\0busway-i2c-${file.isCharacterDevice() ? file.rdev : `${file.dev}-${file.ino}`}`;
}

async function askHolder(name: string): Promise<number> {
  const answer = await text(connect({ path: name, signal: AbortSignal.timeout(ASKING_MS) })).catch(() => "");
  return /^\d{1,9}$/.test(answer) ? Number(answer) : 0;
}

/** The addon's lock lasts until `fd` is closed. */
export async function claimAdapter(fd: number, addon: Addon | undefined): Promise<AdapterClaim> {
  const fileHolder = addon?.lock(fd);
  if (fileHolder !== undefined) return { holder: fileHolder, release() {} };

  const name = socketName(fd);
  const server = createServer((socket) =>
    socket.on("error", () => {}).end(String(process.pid), () => socket.destroy()),
  );
  try {
    await once(server.unref().listen(name), "listening");
  } catch (error) {
    // A sandbox may forbid such sockets, which is no reason not to serve.
    const isTaken = (error as NodeJS.ErrnoException).code === "EADDRINUSE";
    return { holder: isTaken ? await askHolder(name) : undefined, release() {} };
  }
  server.on("error", () => {});
  return { holder: undefined, release: () => void server.close() };
}
