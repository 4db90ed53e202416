/** One line's changes of level: the kernel's events while it is an input, and what our own updates do to it. */
import type { Level } from "../../../../common/names.js";
import { type Edge, levelOf } from "../../../gpio/provider.js";
import type { LineRequest } from "./request.js";
import type { LineEvent } from "./structs.js";

export interface LineListener {
  onEdge(edge: Edge): void;
  onFailure(error: unknown): void;
}

/** It lasts as long as its request, because the kernel's sequence numbers do. */
export class EdgeFeed {
  private readonly listeners = new Set<LineListener>();
  private stopWatching: (() => void) | undefined;
  private armed = false;
  private sequence = 0;
  /** What listeners last knew, and whether that came from a reading and not from an event. */
  private last: { readonly level: Level; readonly read: boolean } | undefined;

  constructor(
    private readonly request: LineRequest,
    /** Called when a failure has sent every listener away. */
    private readonly onDeserted: () => void,
  ) {}

  get wanted(): boolean {
    return this.listeners.size > 0;
  }

  async add(listener: LineListener): Promise<void> {
    if (!this.wanted) {
      this.stopWatching ??= this.request.watch(() => this.drain());
      // Whatever is left from earlier listeners is not news.
      this.drain();
      this.last = { level: await this.request.level(), read: false };
      await this.armIfInput();
    }
    this.listeners.add(listener);
  }

  remove(listener: LineListener): void {
    this.listeners.delete(listener);
  }

  /** The kernel has no events for an output, nor for the change that comes of letting one go. Never rejects. */
  async afterUpdate(): Promise<void> {
    // Every update's configuration turns edge detection off.
    this.armed = false;
    if (!this.wanted) return;
    try {
      const updatedNs = process.hrtime.bigint();
      await this.armIfInput();
      this.drain();
      const before = this.sequence;
      const level = await this.request.level();
      this.drain();
      // An event that came meanwhile may be newer than the reading.
      if (this.sequence !== before || level === this.last?.level) return;
      this.last = { level, read: true };
      this.emit({ level, timeMs: this.request.chip.clock.timeMs(updatedNs), lost: 0 });
    } catch (error) {
      this.fail(error);
    }
  }

  /** Frees the interrupt if nobody is listening. */
  async rest(): Promise<void> {
    if (this.wanted) return;
    this.stop();
    if (!this.armed) return;
    this.armed = false;
    // The line is an input either way, and the next listener discards any stray events.
    await this.request.configure("input").catch(() => {});
  }

  /** Must come before the request is closed. */
  stop(): void {
    this.listeners.clear();
    this.stopWatching?.();
    this.stopWatching = undefined;
  }

  private async armIfInput(): Promise<void> {
    if (await this.request.isOutput()) return;
    await this.request.detectEdges();
    this.armed = true;
  }

  private drain(): void {
    if (!this.stopWatching) return;
    try {
      for (const event of this.request.events()) this.report(event);
    } catch (error) {
      this.fail(error);
    }
  }

  private report({ rising, sequence, timestampNs }: LineEvent): void {
    const level = levelOf(rising);
    const lost = (sequence - this.sequence - 1) >>> 0;
    const alreadyRead = this.last?.read === true && this.last.level === level && lost === 0;
    this.sequence = sequence;
    this.last = { level, read: false };
    if (!alreadyRead) this.emit({ level, timeMs: this.request.chip.clock.timeMs(timestampNs), lost });
  }

  private emit(edge: Edge): void {
    for (const listener of this.listeners) listener.onEdge(edge);
  }

  /** Sends every listener away. */
  fail(error: unknown): void {
    const listeners = [...this.listeners];
    this.stop();
    this.onDeserted();
    for (const listener of listeners) listener.onFailure(error);
  }
}
