/** An open /dev/i2c-N of this machine: its descriptor, its claim and its runner. */
import { closeSync, fstatSync } from "node:fs";
import { type Addon, loadAddon } from "../addon.js";
import { isAbsence } from "../i2c/i2c-dev.js";
import type { Runner } from "../i2c/runner.js";
import type { Adapter, AdapterOptions, AdapterRefusal } from "../machine.js";
import { type AdapterClaim, claimAdapter } from "./claim.js";
import { openDeviceFile } from "./device-file.js";
import { loadRunner } from "./runners.js";

class LocalAdapter implements Adapter {
  readonly orders = undefined;

  constructor(
    private readonly bus: number,
    readonly runner: Runner,
    private readonly fd: number,
    private readonly claim: AdapterClaim,
    private readonly addon: Addon | undefined,
  ) {}

  /** It needs the addon. The descriptor is a fresh one, since asking changes the address that it is aimed at. */
  async kernelOwned(bus: number): Promise<number[]> {
    const { addon } = this;
    const fd = addon ? openDeviceFile(bus) : -1;
    if (fd < 0) return [];
    try {
      return Array.from({ length: 0x80 }, (_, address) => address).filter((address) => addon?.isOwned(fd, address));
    } finally {
      closeSync(fd);
    }
  }

  /** Our own descriptor cannot tell: it stays open, and some USB drivers then report every transfer as a NACK. */
  hasGone(): boolean {
    const fresh = openDeviceFile(this.bus);
    if (fresh < 0) return isAbsence(-fresh);
    try {
      const { ino, nlink } = fstatSync(fresh, { bigint: true });
      // A file that is in no folder is made anew by each open, so its inode says nothing.
      return nlink > 0 && ino !== fstatSync(this.fd, { bigint: true }).ino;
    } finally {
      closeSync(fresh);
    }
  }

  async close(): Promise<void> {
    await this.runner.close();
    this.claim.release();
    closeSync(this.fd);
  }
}

async function take(bus: number, fd: number, options: AdapterOptions): Promise<Adapter | AdapterRefusal> {
  const addon = loadAddon();
  const openRunner = await loadRunner(addon, options.warn);
  const claim = await claimAdapter(fd, addon);
  let adapter: Adapter | undefined;
  try {
    if (claim.holder !== undefined && !options.allowShared) return { refusal: "taken", holder: claim.holder };
    const runner = openRunner(fd, bus);
    if (runner.funcs < 0) {
      await runner.close();
      return { refusal: "not-adapter", errno: -runner.funcs };
    }
    adapter = new LocalAdapter(bus, runner, fd, claim, addon);
    return adapter;
  } finally {
    if (!adapter) claim.release();
  }
}

export async function openAdapter(bus: number, options: AdapterOptions): Promise<Adapter | AdapterRefusal> {
  const fd = openDeviceFile(bus);
  if (fd < 0) return { refusal: "unopened", errno: -fd };
  let outcome: Adapter | AdapterRefusal | undefined;
  try {
    outcome = await take(bus, fd, options);
    return outcome;
  } finally {
    if (!outcome || "refusal" in outcome) closeSync(fd);
  }
}
