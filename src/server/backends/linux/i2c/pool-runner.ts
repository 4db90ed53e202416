/** Runs each request on libuv's thread pool: through i2c-bus where it can, and through koffi otherwise. */

import { errnoOf } from "../errno.js";
import { type Libc, loadLibc } from "../libc.js";
import { Adapter } from "./adapter.js";
import { isPlain, loadI2cBus, type OpenBus, PlainSmbus } from "./plain-smbus.js";
import type { Attempt, Fault, Request, Runner } from "./runner.js";

interface Channel {
  readonly adapter: Adapter;
  readonly plain: PlainSmbus | undefined;
}

export class PoolRunner implements Runner {
  readonly #channels = new Map<number, Channel>();
  #interrupted = false;

  private constructor(
    private readonly libc: Libc,
    private readonly openBus: OpenBus | undefined,
    private readonly ownBus: number,
  ) {}

  /** The runner and the adapter's I2C_FUNCS, or else an errno. */
  static async open(bus: number): Promise<{ runner: PoolRunner; funcs: number } | number> {
    const runner = new PoolRunner(await loadLibc(), await loadI2cBus(), bus);
    try {
      return { runner, funcs: (await runner.#channel(bus)).adapter.funcs() };
    } catch (error) {
      return errnoOf(error) ?? Promise.reject(error);
    }
  }

  /** Opens a bus if it is not open yet. Throws the file system's error. */
  async #channel(bus: number): Promise<Channel> {
    let channel = this.#channels.get(bus);
    if (!channel) {
      channel = {
        adapter: await Adapter.open(this.libc, bus),
        plain: this.openBus && new PlainSmbus(this.openBus(bus)),
      };
      this.#channels.set(bus, channel);
    }
    return channel;
  }

  async run(requests: readonly Request[]): Promise<Attempt[]> {
    this.#interrupted = false;
    const attempts: Attempt[] = [];
    for (const request of requests) {
      const startMs = performance.now();
      const fault = await this.#attempt(request);
      attempts.push({ fault, durationUs: Math.round((performance.now() - startMs) * 1000) });
      if (fault || this.#interrupted) break;
    }
    // A mux's channel is not kept open: that would block the unbinding of its driver, and its number can change.
    await this.close(this.ownBus);
    return attempts;
  }

  interrupt(): void {
    this.#interrupted = true;
  }

  async close(except?: number): Promise<void> {
    for (const [bus, { adapter, plain }] of this.#channels) {
      if (bus === except) continue;
      this.#channels.delete(bus);
      plain?.closeDescriptors();
      await adapter.close();
    }
  }

  async #attempt({ bus, addresses, force, ioctl }: Request): Promise<Fault | undefined> {
    let channel: Channel;
    try {
      channel = await this.#channel(bus);
    } catch (error) {
      const errno = errnoOf(error);
      if (errno === undefined) throw error;
      return { kind: "open", errno };
    }
    // Drivers are bound and unbound while the machine runs, so no answer is remembered.
    for (const address of addresses) {
      const fault = channel.adapter.address(address, force);
      if (fault) return fault;
    }
    const target = addresses.at(-1);
    if (channel.plain && target !== undefined && !force && isPlain(ioctl)) return channel.plain.transfer(target, ioctl);
    return channel.adapter.transfer(ioctl);
  }
}
