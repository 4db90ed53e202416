/**
 * A controller behind /dev/i2c-N.
 *
 *   Step --request.ts--> Request --Runner--> the kernel
 *   reply or Failure <--request.ts-- the filled buffers, or a Fault
 *
 * Every decision is in `request.ts`. A runner only makes the system calls, on a thread of its own
 * if the addon is there, and otherwise on libuv's pool.
 */

import { BuswayError, messageOf } from "../../../../common/errors.js";
import { quote } from "../../../../common/text.js";
import type { Backend, Capabilities, Failure, RunResult, Speed, Step } from "../../../i2c/protocol/backend.js";
import { loadAddon } from "../addon.js";
import { errnoName, openFailure } from "../errno.js";
import { ownerOf } from "../sysfs/devices.js";
import { toCapabilities } from "./capabilities.js";
import { deviceFile } from "./i2c-dev.js";
import { NativeRunner } from "./native-runner.js";
import { isFailure, replyCanFail, toFailure, toReply, toRequest } from "./request.js";
import type { Fault, Request, Runner } from "./runner.js";
import { readSpeed } from "./speed.js";

interface Progress {
  readonly replies: Uint8Array[];
  readonly durationsUs: number[];
}

function refusal(reason: Failure["reason"], detail: string): RunResult {
  return { replies: [], failure: { reason, detail, wireTouched: false }, durationsUs: [0] };
}

/** Says which driver owns an address, where sysfs can tell. */
function explain({ via }: Step, request: Request, fault: Fault): Failure {
  const failure = toFailure(request, fault);
  if (fault.kind !== "owned") return failure;
  const driver = ownerOf(request.bus, fault.address);
  const detail =
    driver === undefined
      ? failure.detail
      : failure.detail.replace("a kernel driver", () => `the kernel driver ${quote(driver)}`);
  return { ...failure, detail, ...(via?.includes(fault.address) && { ownsMux: true }) };
}

class LinuxBackend implements Backend {
  readonly description: string;
  readonly channels: readonly number[];
  #running: Promise<unknown> | undefined;
  #interrupted = false;
  #closed = false;

  constructor(
    bus: number,
    readonly capabilities: Capabilities,
    readonly speed: Speed,
    private readonly runner: Runner,
  ) {
    this.description = deviceFile(bus);
    this.channels = [bus];
  }

  async run(steps: readonly Step[]): Promise<RunResult> {
    if (this.#closed) return refusal("CONTROLLER_UNAVAILABLE", `${this.description} is closed`);
    // A second run would change the descriptor's address under the first.
    if (this.#running) return refusal("INTERNAL", `internal error: two runs at once on ${this.description}`);
    this.#interrupted = false;
    const progress: Progress = { replies: [], durationsUs: [] };
    const running = this.#runAll(steps, progress).catch(
      (error: unknown): Failure => ({
        reason: "INTERNAL",
        detail: `internal error: ${messageOf(error)}`,
        wireTouched: true,
      }),
    );
    this.#running = running;
    const failure = await running;
    this.#running = undefined;
    if (failure && progress.durationsUs.length === progress.replies.length) progress.durationsUs.push(0);
    return { replies: progress.replies, durationsUs: progress.durationsUs, failure };
  }

  interrupt(): void {
    this.#interrupted = true;
    this.runner.interrupt();
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.interrupt();
    await this.#running;
    await this.runner.close();
  }

  async #runAll(steps: readonly Step[], progress: Progress): Promise<Failure | undefined> {
    while (progress.replies.length < steps.length && !this.#interrupted) {
      // A runner does not look at replies, so its list ends at one that could turn out to be a failure.
      const list: { step: Step; request: Request }[] = [];
      for (const step of steps.slice(progress.replies.length)) {
        const request = toRequest(step);
        if (isFailure(request)) {
          if (list.length === 0) return request;
          break;
        }
        list.push({ step, request });
        if (replyCanFail(request)) break;
      }

      const attempts = await this.runner.run(list.map(({ request }) => request));
      for (const [index, { step, request }] of list.entries()) {
        const attempt = attempts[index];
        if (!attempt) return undefined;
        progress.durationsUs.push(attempt.durationUs);
        const reply = attempt.fault ? explain(step, request, attempt.fault) : toReply(step, request);
        if (isFailure(reply)) return reply;
        progress.replies.push(reply);
      }
    }
    return undefined;
  }
}

export async function openLinuxBackend(bus: number): Promise<Backend> {
  const file = deviceFile(bus);
  if (process.platform !== "linux") {
    throw new BuswayError(
      "CONTROLLER_UNAVAILABLE",
      `${file} needs Linux, and this is ${process.platform}: use --simulate`,
    );
  }
  const addon = loadAddon();
  const opened = addon ? NativeRunner.open(addon, bus) : await (await import("./pool-runner.js")).PoolRunner.open(bus);
  if (typeof opened === "number") throw new BuswayError("CONTROLLER_UNAVAILABLE", openFailure(file, opened).detail);
  const { runner, funcs } = opened;
  if (funcs < 0) {
    await runner.close();
    const advice = 'check the bus number with "i2cdetect -l"';
    throw new BuswayError("CONTROLLER_UNAVAILABLE", `${file} is not an I2C adapter (${errnoName(-funcs)}): ${advice}`);
  }
  return new LinuxBackend(bus, toCapabilities(funcs), await readSpeed(bus), runner);
}
