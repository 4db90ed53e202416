/** One run of the operator's command, as a process: its pipes, what it says on standard error, and how it ends. */
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { constants } from "node:os";
import { setTimeout } from "node:timers/promises";
import { printable } from "../../../../common/text.js";

/** Of standard error. The end is kept, since ssh prints a banner first and its complaint last. */
const KEPT_CHARACTERS = 2000;
/** How long a command has to end by itself, once its input has. */
const STOP_MS = 2000;

/** What a shell, or the signal itself, says of a program that is for another machine. */
const WRONG_MACHINE = /Exec format error|cannot execute binary|Illegal instruction|SIGILL|line \d+: syntax error|ELF/;
const BUILD_ANOTHER =
  'The relay may be for another architecture: compare "uname -m" on the BMC with the --arch of "npm run relay"';

export class Command {
  /** It has ended, and so has its output. */
  readonly ended: Promise<void>;
  readonly #child: ChildProcessWithoutNullStreams;
  #stderr = "";
  #ending: string | undefined;
  #hasEnded = false;

  /** @param onGone Called when nothing more will pass, perhaps more than once. */
  constructor(text: string, onOutput: (chunk: Buffer) => void, onGone: () => void) {
    // In a group of its own, it outlives a Ctrl-C, so that the server can still close the muxes.
    const child = spawn(text, { shell: true, detached: true });
    this.#child = child;
    // A server that is stopping may give up on a silent link before `stop` has run its course.
    process.once("exit", this.terminate);
    child.stdout.on("data", onOutput).on("end", onGone).on("error", onGone);
    child.stdin.on("error", onGone);
    child.stderr.on("error", () => {});
    child.stderr.setEncoding("utf8").on("data", (more: string) => {
      this.#stderr = (this.#stderr + more).slice(-KEPT_CHARACTERS);
    });
    const end = (how: string): void => {
      this.#ending = how;
      onGone();
    };
    child.on("error", (error) => end(`could not be run (${error.message})`));
    child.on("exit", (status, signal) => {
      // A shell gives this status for a program of its own that was killed.
      const killer = status === 128 + constants.signals.SIGILL ? "SIGILL" : signal;
      end(killer ? `was killed by ${killer}` : `exited with status ${status}`);
    });
    this.ended = new Promise((resolve) =>
      child.on("close", () => {
        this.#hasEnded = true;
        process.off("exit", this.terminate);
        resolve();
      }),
    );
  }

  /** To follow "the command". */
  get ending(): string {
    return this.#ending ?? "closed its input or output";
  }

  /** Its standard error as one line, in a sentence that follows another. Empty if it has said nothing. */
  get lastWords(): string {
    const lines = this.#stderr.split(/[\r\n]+/).flatMap((line) => line.trim() || []);
    return lines.length > 0 ? `. Its standard error: ${printable(lines.join(" | "))}` : "";
  }

  /** For a command that ended before the relay spoke, a sentence as `lastWords` is. */
  get advice(): string {
    return WRONG_MACHINE.test(`${this.ending} ${this.#stderr}`) ? `. ${BUILD_ANOTHER}` : "";
  }

  /** What ssh said while it logged in is no part of a later failure. */
  forgetWords(): void {
    this.#stderr = "";
  }

  write(bytes: Uint8Array): void {
    this.#child.stdin.write(bytes);
  }

  async waitForEnd(mostMs: number): Promise<void> {
    const timer = new AbortController();
    await Promise.race([this.ended, setTimeout(mostMs, undefined, { signal: timer.signal })]);
    timer.abort();
  }

  /** Drops what has not been written. It is never sent SIGKILL, as it may be the relay itself, with orders to carry out. */
  async stop(): Promise<void> {
    const child = this.#child;
    child.stdin.destroy();
    await this.waitForEnd(STOP_MS);
    if (this.#hasEnded) return;
    this.terminate();
    child.stdout.destroy();
    child.stderr.destroy();
    child.unref();
  }

  /** Asks all its processes to end. */
  readonly terminate = (): void => {
    process.off("exit", this.terminate);
    const { pid } = this.#child;
    if (this.#hasEnded || pid === undefined) return;
    try {
      process.kill(-pid, "SIGTERM");
      // One that has been stopped acts on no signal until it runs again.
      process.kill(-pid, "SIGCONT");
    } catch {
      // Its group has gone, and something else has its output open, as ssh's ControlPersist does.
    }
  };
}
