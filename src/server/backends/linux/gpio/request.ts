/** The kernel's exclusive grant of one line, and what its refusals mean. */
import { BuswayError } from "../../../../common/errors.js";
import type { Level } from "../../../../common/names.js";
import { quote } from "../../../../common/text.js";
import { levelOf } from "../../../gpio/provider.js";
import { ERRNO, errnoName, isLinkErrno, linkError } from "../errno.js";
import type { GpioChip } from "./chip.js";
import {
  GPIO_IOCTL,
  type LineEvent,
  type LineInfo,
  type LineMode,
  packConfig,
  packLineInfo,
  packRequest,
  packValues,
  unpackEvents,
  unpackIsHigh,
  unpackLineInfo,
  unpackRequestFd,
} from "./structs.js";

/** The kernel's private ENOTSUPP, which GPIO drivers let out. */
const ENOTSUPP = 524;

function failure(chip: GpioChip, line: number, verb: string, errno: number): BuswayError {
  const problem = `cannot ${verb} line ${line} of ${chip.file}`;
  if (isLinkErrno(errno)) return linkError(problem, errno);
  const message = `${problem} (${errnoName(errno)})`;
  if (errno === ERRNO.ENODEV) return new BuswayError("CONTROLLER_UNAVAILABLE", `${message}: the chip has gone`);
  if (errno === ERRNO.EOPNOTSUPP || errno === ENOTSUPP) {
    return new BuswayError("UNSUPPORTED", `${message}: the kernel's driver cannot do that on this line`);
  }
  return new BuswayError("IO_ERROR", message, { wireTouched: true });
}

export async function lineInfo(chip: GpioChip, line: number): Promise<LineInfo> {
  const memory = packLineInfo(line);
  const result = await chip.kernel.ioctl(chip.fd, GPIO_IOCTL.lineInfo, memory);
  if (result === -ERRNO.EINVAL) {
    const why = "the kernel lacks version 2 of the GPIO character device, which came with Linux 5.10";
    throw new BuswayError("CONTROLLER_UNAVAILABLE", `cannot use ${chip.file}: ${why}`);
  }
  if (result < 0) throw failure(chip, line, "look up", -result);
  return unpackLineInfo(memory);
}

function owned(chip: GpioChip, line: number, { consumer }: LineInfo): BuswayError {
  const owner = consumer === "" ? "the kernel or another process" : quote(consumer);
  const message = `line ${line} of ${chip.file} is in use by ${owner}: stop that process or unbind that driver first`;
  return new BuswayError("KERNEL_OWNED", message);
}

export class LineRequest {
  private constructor(
    readonly chip: GpioChip,
    private readonly line: number,
    readonly fd: number,
  ) {}

  /** Takes the line without changing it. */
  static async open(chip: GpioChip, line: number): Promise<LineRequest> {
    const memory = packRequest(line);
    const result = await chip.kernel.ioctl(chip.fd, GPIO_IOCTL.request, memory);
    if (result >= 0) return new LineRequest(chip, line, unpackRequestFd(memory));
    if (isLinkErrno(-result)) throw failure(chip, line, "request", ERRNO.ENOLINK);
    const info = await lineInfo(chip, line);
    // A pin that is given to another function, such as a UART, is refused with EINVAL and not EBUSY.
    if (info.used || result === -ERRNO.EBUSY) throw owned(chip, line, info);
    throw failure(chip, line, "request", -result);
  }

  /** The kernel asks the hardware for the direction when a line is requested, so this is only sure from then on. */
  async isOutput(): Promise<boolean> {
    return (await lineInfo(this.chip, this.line)).output;
  }

  async level(): Promise<Level> {
    const memory = packValues();
    const result = await this.chip.kernel.ioctl(this.fd, GPIO_IOCTL.getValues, memory);
    if (result < 0) throw failure(this.chip, this.line, "read", -result);
    return levelOf(unpackIsHigh(memory));
  }

  async configure(mode: Exclude<LineMode, "edges">): Promise<void> {
    const result = await this.setConfig(mode);
    if (result < 0) throw failure(this.chip, this.line, mode === "input" ? "make an input of" : "drive", -result);
  }

  /** Turns on the kernel's edge events. Only for a line that is an input already. */
  async detectEdges(): Promise<void> {
    const result = await this.setConfig("edges");
    if (result >= 0) return;
    // The kernel keeps the flags of a configuration that failed. Drivers have no one errno for having no
    // interrupt, so any refusal means that, provided that the line still works without.
    await this.configure("input");
    const message = `line ${this.line} of ${this.chip.file} cannot report edges (${errnoName(-result)})`;
    throw new BuswayError("UNSUPPORTED", message);
  }

  watch(onReadable: () => void): () => void {
    return this.chip.kernel.watch(this.fd, onReadable);
  }

  /** The events that are waiting. Only while the request is being watched. */
  events(): LineEvent[] {
    const { kernel, eventMemory } = this.chip;
    const result = kernel.readSync(this.fd, eventMemory);
    if (result === -ERRNO.EAGAIN) return [];
    if (result < 0) throw failure(this.chip, this.line, "read the edges of", -result);
    return unpackEvents(eventMemory, result);
  }

  close(): Promise<void> {
    return this.chip.kernel.close(this.fd);
  }

  private setConfig(mode: LineMode): Promise<number> {
    return this.chip.kernel.ioctl(this.fd, GPIO_IOCTL.setConfig, packConfig(mode));
  }
}
