/**
 * The pins of a Linux GPIO chip, through version 2 of the character device.
 *
 * A line is always requested as it is, and changes only by one set-config. Closing a request leaves the pin to its
 * driver: some keep an output as it was, and others make it an input.
 */
import { BuswayError, checkRange, invalid } from "../../../../common/errors.js";
import { Serial } from "../../../../common/serial.js";
import { printable } from "../../../../common/text.js";
import { type LocalProvider, OUTPUTS } from "../../../gpio/provider.js";
import type { Machine } from "../machine.js";
import { type GpioChip, KeptChip, openChip } from "./chip.js";
import { GpioLine, type InTurn } from "./line.js";
import { namesGpio, requestsAreSafe } from "./pads.js";
import { lineInfo } from "./request.js";

export interface LinuxGpioOptions {
  /** Request any line, even where that may take its pad from another function. */
  readonly allowUnnamed?: boolean | undefined;
}

async function providerOf(
  machine: Machine,
  declared: number | string,
  chip: GpioChip,
  { allowUnnamed }: LinuxGpioOptions,
): Promise<LocalProvider> {
  const infos = await Promise.all(Array.from({ length: chip.lines }, (_, pin) => lineInfo(chip, pin)));
  const treeNames = infos.map(({ name }) => printable(name));
  const isSafe = allowUnnamed || requestsAreSafe(machine.sysfs, chip);
  const kept = new KeptChip(machine, declared, chip);
  const lines = new Map<number, GpioLine>();
  const queue = new Serial();
  let closing: Promise<void> | undefined;

  // One queue for the whole chip, so that a slow one takes no more than one of libuv's threads.
  const inTurn: InTurn = (work) => {
    if (closing) return Promise.reject(new BuswayError("CONTROLLER_UNAVAILABLE", `${chip.file} has been closed`));
    return queue.run(work);
  };

  const lineAt = (pin: number): GpioLine => {
    const line = lines.get(pin) ?? new GpioLine(kept, checkRange("a pin", pin, 0, chip.lines - 1), inTurn);
    lines.set(pin, line);
    return line;
  };

  const { link } = machine;
  const stopFollowingLink = link?.onChange(() => {
    if (link.failure === undefined) return;
    const reason = new BuswayError("CONTROLLER_UNAVAILABLE", `${chip.file} has been cut off: ${link.failure}`);
    kept.lose();
    for (const line of lines.values()) line.lose(reason);
  });

  return {
    kind: "local",
    link: link && {
      orders: (pin) => lineAt(pin).orders,
      choreStep: (pin, output) => lineAt(pin).choreStep(output),
      takeLinesAgain: async () => void (await Promise.allSettled([...lines.values()].map((line) => line.takeAgain()))),
    },
    description: `${chip.file} (${printable(chip.label)})`,
    pinNames: treeNames.map((name, pin) => name || `line${pin}`),
    mayTakePad: (pin) => !isSafe && !namesGpio(treeNames[pin] ?? ""),
    outputs: () => OUTPUTS,
    pins: {
      attributes: async (pin) => lineAt(pin).attributes(),
      input: async (pin) => lineAt(pin).input(),
      async apply(pin, { output: wanted }) {
        if (wanted === undefined) return;
        const output = OUTPUTS.find((value) => value === wanted);
        if (!output) throw invalid(`output must be one of ${OUTPUTS.join(", ")}`);
        await lineAt(pin).setOutput(output);
      },
    },
    retain: async (pin) => lineAt(pin).retain(),
    listen: async (pin, onEdge, onFailure) => lineAt(pin).listen({ onEdge, onFailure }),
    close() {
      stopFollowingLink?.();
      closing ??= inTurn(async () => {
        for (const line of lines.values()) await line.release();
        await kept.close();
      });
      return closing;
    },
  };
}

/** A number is /dev/gpiochipN, and a string is a chip's label. */
export async function openLinuxGpio(
  machine: Machine,
  chip: number | string,
  options: LinuxGpioOptions = {},
): Promise<LocalProvider> {
  const opened = await openChip(machine, chip);
  try {
    return await providerOf(machine, chip, opened, options);
  } catch (error) {
    await opened.kernel.close(opened.fd);
    throw error;
  }
}
