/** Finds and opens a /dev/gpiochipN, by its number or its label. */
import { BuswayError } from "../../../../common/errors.js";
import { list, quote } from "../../../../common/text.js";
import { ERRNO, errnoName, isLinkErrno, linkError } from "../errno.js";
import type { GpioKernel, Machine } from "../machine.js";
import { WallClock } from "./clock.js";
import { type ChipInfo, chipFile, EVENT_QUEUE_LENGTH, GPIO_BYTES, GPIO_IOCTL, unpackChipInfo } from "./structs.js";

export interface GpioChip extends ChipInfo {
  readonly kernel: GpioKernel;
  readonly file: string;
  readonly fd: number;
  /** Holds a whole queue of edges, so one read empties it. Each read is unpacked at once, so the lines share it. */
  readonly eventMemory: ArrayBuffer;
  readonly clock: WallClock;
}

interface Unopened {
  readonly file: string;
  readonly errno: number;
}

type Attempt = GpioChip | Unopened;

async function attempt(kernel: GpioKernel, number: number): Promise<Attempt> {
  const file = chipFile(number);
  const fd = await kernel.open(number);
  if (fd < 0) return { file, errno: -fd };
  const memory = new ArrayBuffer(GPIO_BYTES.chipInfo);
  const result = await kernel.ioctl(fd, GPIO_IOCTL.chipInfo, memory);
  if (result >= 0) {
    const eventMemory = new ArrayBuffer(EVENT_QUEUE_LENGTH * GPIO_BYTES.event);
    return { kernel, file, fd, eventMemory, clock: new WallClock(), ...unpackChipInfo(memory) };
  }
  await kernel.close(fd);
  return { file, errno: -result };
}

/** Opens every chip, and leaves open only one that is alone in having the label. */
async function survey(machine: Machine, label?: string): Promise<{ all: Attempt[]; matches: GpioChip[] }> {
  const kernel = await machine.gpio();
  const all = await Promise.all((await machine.gpioChips()).map((number) => attempt(kernel, number)));
  const opened = all.filter((chip) => "fd" in chip);
  const matches = opened.filter((chip) => chip.label === label);
  const kept = matches.length === 1 ? matches[0] : undefined;
  await Promise.all(opened.filter((chip) => chip !== kept).map(({ fd }) => kernel.close(fd)));
  return { all, matches };
}

const isForbidden = (chip: Attempt): boolean =>
  "errno" in chip && (chip.errno === ERRNO.EACCES || chip.errno === ERRNO.EPERM);

const GET_ACCESS = 'give the server\'s user read and write access to /dev/gpiochip*, usually through the "gpio" group';
const CHOOSE_ANOTHER = "declare one that exists, or load its driver";

function unavailable(problem: string, advice: string, all: readonly Attempt[]): BuswayError {
  const chips = all.map((chip) => `${chip.file} (${"fd" in chip ? quote(chip.label) : errnoName(chip.errno)})`);
  return new BuswayError("CONTROLLER_UNAVAILABLE", `${problem}: ${advice}. GPIO chips here: ${list(chips)}`);
}

async function openByNumber(machine: Machine, number: number): Promise<GpioChip> {
  const chip = await attempt(await machine.gpio(), number);
  if ("fd" in chip) return chip;
  if (isLinkErrno(chip.errno)) throw linkError(`cannot open ${chip.file}`, ERRNO.ENOLINK);
  const { all } = await survey(machine);
  const advice = isForbidden(chip) ? GET_ACCESS : CHOOSE_ANOTHER;
  throw unavailable(`cannot open ${chip.file} (${errnoName(chip.errno)})`, advice, all);
}

async function openByLabel(machine: Machine, label: string): Promise<GpioChip> {
  const { all, matches } = await survey(machine, label);
  const [chip, another] = matches;
  if (another) {
    throw unavailable(`${matches.length} GPIO chips have the label ${quote(label)}`, "declare one by number", all);
  }
  if (chip) return chip;
  const advice = all.some(isForbidden) ? GET_ACCESS : CHOOSE_ANOTHER;
  throw unavailable(`found no GPIO chip with the label ${quote(label)}`, advice, all);
}

export function openChip(machine: Machine, chip: number | string): Promise<GpioChip> {
  return typeof chip === "number" ? openByNumber(machine, chip) : openByLabel(machine, chip);
}

/** A chip for as long as the server runs. Its descriptor dies with a link, and it is then opened again when it is needed. */
export class KeptChip {
  #open: GpioChip | undefined;

  constructor(
    private readonly machine: Machine,
    private readonly declared: number | string,
    private readonly first: GpioChip,
  ) {
    this.#open = first;
  }

  lose(): void {
    this.#open = undefined;
  }

  /** Also for just after something has been opened, which must not be kept if it has died with the link meanwhile. */
  checkLink(): void {
    const failure = this.machine.link?.failure;
    if (failure !== undefined)
      throw new BuswayError("CONTROLLER_UNAVAILABLE", `cannot use ${this.first.file}: ${failure}`);
  }

  /** One caller at a time. */
  async get(): Promise<GpioChip> {
    this.#open ??= await this.#openAgain();
    return this.#open;
  }

  async close(): Promise<void> {
    await this.#open?.kernel.close(this.#open.fd);
  }

  /** The chips of a machine that has been booted again may have other numbers, and our levels must not go to another's pins. */
  async #openAgain(): Promise<GpioChip> {
    const { machine, first } = this;
    this.checkLink();
    const chip = await openChip(machine, this.declared);
    this.checkLink();
    if (chip.label === first.label && chip.lines === first.lines) return chip;
    await chip.kernel.close(chip.fd);
    const [was, is] = [first, chip].map(({ label, lines }) => `${quote(label)} with ${lines} lines`);
    const advice = "declare the chip by its label, or restart the server";
    throw new BuswayError("CONTROLLER_UNAVAILABLE", `${chip.file} was ${was}, and is now ${is}: ${advice}`);
  }
}
