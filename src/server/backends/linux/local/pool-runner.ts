/** Without the addon, each request is a trip of its own to libuv's thread pool. This is the loop round those trips. */
import type { KernelFault, KernelRequest, ListResult, Runner } from "../i2c/runner.js";

/** How one request reaches the kernel. */
export interface PoolCalls extends Pick<Runner, "funcs" | "setTimeout"> {
  /** What it read, or its fault. */
  attempt(request: KernelRequest): Promise<Uint8Array | KernelFault>;
  /** Closes whatever the list opened. */
  endList(): void;
}

export class PoolRunner implements Runner {
  readonly funcs: number;
  readonly queues = false;
  readonly setTimeout: Runner["setTimeout"];
  #interrupted = false;
  #running: Promise<ListResult> | undefined;

  constructor(private readonly calls: PoolCalls) {
    this.funcs = calls.funcs;
    this.setTimeout = calls.setTimeout;
  }

  run(requests: readonly KernelRequest[]): Promise<ListResult> {
    this.#interrupted = false;
    this.#running = this.#runEach(requests).finally(() => this.calls.endList());
    return this.#running;
  }

  interrupt(): void {
    this.#interrupted = true;
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.#running]);
  }

  async #runEach(requests: readonly KernelRequest[]): Promise<ListResult> {
    const reads: Uint8Array[] = [];
    const durationsUs: number[] = [];
    for (const request of requests) {
      const startMs = performance.now();
      const outcome = await this.calls.attempt(request);
      durationsUs.push(Math.round((performance.now() - startMs) * 1000));
      if ("kind" in outcome) return { reads, durationsUs, fault: outcome };
      reads.push(outcome);
      if (this.#interrupted) break;
    }
    return { reads, durationsUs, fault: undefined };
  }
}
