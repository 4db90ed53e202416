/**
 * Follows an adapter as it comes and goes.
 *
 *   attached --it has gone--> absent --it opens again--> attached
 *
 * The kernel waits for every descriptor to be closed before it finishes unbinding a driver, and only then frees the
 * bus number. So an idle server looks too, once a second, and lets go.
 */
import { messageOf } from "../../../../common/errors.js";
import { quote } from "../../../../common/text.js";
import { type AttachFailure, Attachment, type AttachOptions } from "./attachment.js";
import { deviceFile } from "./i2c-dev.js";
import { describeSelector, type Selector, select } from "./selector.js";

const LOOK_INTERVAL_MS = 1000;
/** Finding an adapter by name reads all of them, which is too much to do for each step of a failing sweep. */
const SEARCH_INTERVAL_MS = 100;

/** A USB adapter's name has numbers in it that change when it is plugged in again. */
const kindOf = (name: string): string => name.replace(/\d+/g, "");

export class Presence {
  /** Undefined while the adapter is absent. */
  attachment: Attachment | undefined;
  /** Why it is absent. */
  obstacle: AttachFailure = { why: "it has not been opened", isAbsence: true };
  #lastName: string | undefined;
  #lastSearchMs = Number.NEGATIVE_INFINITY;
  #attaching: Promise<void> | undefined;
  #detaching: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #stopFollowingLink: (() => void) | undefined;
  #closed = false;
  /** The link has failed, and it has not been tried through the next relay. */
  #wasCutOff = false;

  /** @param onChange Called as soon as `attachment` has changed, and when a link has come back without it. */
  constructor(
    private readonly selector: Selector,
    private readonly options: AttachOptions,
    private readonly onChange: () => void,
  ) {}

  watch(): void {
    this.#timer = setInterval(() => (this.attachment ? this.check() : this.attach()), LOOK_INTERVAL_MS).unref();
    const { link } = this.options.machine;
    this.#stopFollowingLink = link?.onChange(() => (link.failure === undefined ? this.attach() : this.check()));
  }

  /** Opens the adapter if it is absent and can be opened. Never rejects. */
  attach(): Promise<void> {
    this.#attaching ??= this.#tryToAttach()
      .catch((error: unknown) => {
        this.obstacle = { why: messageOf(error), isAbsence: false };
      })
      .finally(() => {
        this.#attaching = undefined;
      });
    return this.#attaching;
  }

  /** Lets go of the adapter if it has gone, or the link to it has. */
  check(): void {
    const { attachment } = this;
    const failure = this.options.machine.link?.failure;
    if (!attachment || (failure === undefined && !attachment.adapter.hasGone())) return;
    this.attachment = undefined;
    this.#wasCutOff = failure !== undefined;
    this.obstacle = { why: failure ?? `${deviceFile(attachment.bus)} has gone`, isAbsence: failure === undefined };
    // Linux frees the descriptor even when close reports an error.
    this.#detaching = attachment.close().catch(() => {});
    this.onChange();
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#timer);
    this.#stopFollowingLink?.();
    await this.#attaching;
    const { attachment } = this;
    this.attachment = undefined;
    await Promise.all([this.#detaching, attachment?.close()]);
  }

  async #tryToAttach(): Promise<void> {
    await this.#detaching;
    if (this.attachment || this.#closed) return;
    if (typeof this.selector !== "number") {
      if (performance.now() - this.#lastSearchMs < SEARCH_INTERVAL_MS) return;
      this.#lastSearchMs = performance.now();
    }
    const opened = await this.#open();
    if (opened instanceof Attachment) {
      this.attachment = opened;
      this.#lastName = opened.name;
      this.onChange();
      return;
    }
    this.obstacle = opened;
    if (!this.#wasCutOff || this.options.machine.link?.failure !== undefined) return;
    this.#wasCutOff = false;
    this.onChange();
  }

  async #open(): Promise<Attachment | AttachFailure> {
    const { link, sysfs } = this.options.machine;
    await sysfs.layout.look?.();
    if (link?.failure !== undefined) return { why: link.failure, isAbsence: false };
    const selection = select(sysfs, this.selector);
    if (selection.kind !== "found") return { why: selection.why, isAbsence: selection.kind === "absent" };
    const opened = await Attachment.open(selection.bus, this.options);
    await sysfs.layout.look?.();
    const why = opened instanceof Attachment ? this.#whyNotOurs(opened) : undefined;
    if (why === undefined) return opened;
    if (opened instanceof Attachment) await opened.close();
    return { why, isAbsence: false };
  }

  /** Linux gives a free number to whichever adapter comes next, and our writes must not go to that one's devices. */
  #whyNotOurs({ bus, name }: Attachment): string | undefined {
    const failure = this.options.machine.link?.failure;
    if (failure !== undefined) return failure;
    if (typeof this.selector !== "number") {
      const again = select(this.options.machine.sysfs, this.selector);
      const isSame = again.kind === "found" && again.bus === bus;
      return isSame ? undefined : `${describeSelector(this.selector)} moved while it was being opened`;
    }
    const last = this.#lastName;
    if (name === undefined || last === undefined || kindOf(name) === kindOf(last)) return undefined;
    const advice = "declare the controller by its adapter's name or device, or restart the server";
    return `${deviceFile(bus)} was ${quote(last)}, and is now ${quote(name)}: ${advice}`;
  }
}
