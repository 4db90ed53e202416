/** Setting a pin, as work that a relay can do by itself. */
import type { Chore } from "../i2c/protocol/orders.js";
import { smbus } from "../i2c/protocol/smbus.js";
import { addressOf, type Controller } from "../i2c/tree/tree.js";
import { choreStep, routeChore, whole } from "../i2c/wire/chores.js";
import type { Pin } from "./controller.js";
import type { ExpanderProvider } from "./provider.js";

/** The relay reads each register first, since the other pins in it may have changed by then. */
function writes({ device, changesFor }: ExpanderProvider, pin: number, output: string): Chore {
  const { port, spec } = device;
  return changesFor(pin, output).map(([command, mask, value]) => {
    const fields = { command, data: Uint8Array.of(value & mask), pec: spec.pec };
    const step = { channel: port.channel, via: port.via, force: false };
    const transfer = smbus(addressOf(device), "write-byte", fields);
    return choreStep({ ...step, transfer }, spec.delayMs, { keepBits: ~mask & 0xff });
  });
}

/** Reaches an expander, and sets one of its pins. */
export function expanderChore(provider: ExpanderProvider, pin: number, output: string): Chore | undefined {
  const { device } = provider;
  return whole([routeChore(device.port, [addressOf(device)]), writes(provider, pin, output)]);
}

/** Sets a pin of a mux in the middle of a route, which has connected its expander. A chore cannot use another controller. */
export function muxPinChore(
  { controller: { provider }, number }: Pin,
  output: string,
  on: Controller,
): Chore | undefined {
  if (provider.kind === "expander")
    return provider.device.port.controller === on ? writes(provider, number, output) : undefined;
  const step = provider.link?.choreStep(number, output);
  return step && [step];
}

/** Has a relay give the pin this output, so long after it is next set. Undefined withdraws that. Without a relay, it does nothing. */
export async function timeOutput(pin: Pin, output: string | undefined, afterMs: number): Promise<void> {
  const { provider } = pin.controller;
  if (provider.kind === "local") return provider.link?.orders(pin.number).time(output, afterMs);
  const { link } = provider.device.port.controller.backend;
  const chore = link && output !== undefined ? expanderChore(provider, pin.number, output) : undefined;
  return link?.orders.time(chore && [chore], afterMs);
}
