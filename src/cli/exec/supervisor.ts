/**
 * Answers the command's trapped calls. One that is not about a bus goes back to the kernel at once.
 *
 * This is a convenience and no sandbox: a program can get round it, and the server's grants are the protection.
 */
import type { Buses } from "./bus/buses.js";
import type { Failures } from "./failures.js";
import { type Context, DESCRIPTOR_CALLS } from "./files/descriptor-calls.js";
import { answerPathCall, PATH_CALLS } from "./files/path-calls.js";
import { type Call, Errno } from "./kernel/call.js";
import { restartAfterChildren } from "./kernel/shells.js";

/** How soon a waiting call notices a signal, or its caller's death. */
const LOOK_MS = 20;

export class Supervisor {
  readonly #waiting = new Set<Call>();
  /** Making an AbortSignal takes longer than the rest of a call does, so one that was not aborted is used again. */
  #spare: AbortController | undefined;
  #looking: NodeJS.Timeout | undefined;

  constructor(
    private readonly buses: Buses,
    private readonly context: Context,
    private readonly failures: Failures,
  ) {}

  answer(call: Call): void {
    const shape = PATH_CALLS[call.name];
    try {
      if (shape) answerPathCall(call, shape, this.context.files, this.buses);
      else if (call.name === "sigaction") this.#sigaction(call);
      else void this.#answerOnDescriptor(call);
    } catch (error) {
      // A caller that has been killed takes its part of /proc with it, which is no failure to explain.
      if (!call.isWaiting) return;
      const errno = this.failures.report(error);
      // A process whose memory cannot be read must still be able to open its other files.
      if (errno === "EPERM") call.passOn();
      else call.fail(errno);
    }
  }

  /** Fails the calls that are still waiting, which are those of processes that outlive the command. */
  close(): void {
    for (const call of this.#waiting) call.fail("ENODEV");
    clearInterval(this.#looking);
  }

  #sigaction(call: Call): void {
    restartAfterChildren(call);
    call.passOn();
  }

  async #answerOnDescriptor(call: Call): Promise<void> {
    const file = this.context.files.find(call.pid, call.int(0));
    const handler = DESCRIPTOR_CALLS[call.name];
    if (!file || !handler) return call.passOn();
    this.#waiting.add(call);
    call.abandonment = this.#spare;
    this.#spare = undefined;
    this.#looking ??= setInterval(() => this.#look(), LOOK_MS).unref();
    try {
      const result = await handler(call, file, this.context);
      if (result !== undefined) call.succeed(result);
    } catch (error) {
      if (call.isAbandoned && !(error instanceof Errno)) call.interrupt();
      else if (call.isWaiting) call.fail(this.failures.report(error, file.bus.number));
    } finally {
      this.#waiting.delete(call);
      if (!call.isAbandoned) this.#spare ??= call.abandonment;
    }
  }

  #look(): void {
    for (const call of this.#waiting) call.look();
    if (this.#waiting.size > 0) return;
    clearInterval(this.#looking);
    this.#looking = undefined;
  }
}
