/**
 * Plans traffic for a relay to run when the server cannot. Nobody can know where the muxes will stand by then, so each
 * chore has its whole route. Where no safe route can be written down, there is no chore.
 */
import type { Address } from "../../../common/address.js";
import type { Step } from "../protocol/backend.js";
import type { Chore, ChoreStep } from "../protocol/orders.js";
import { type Mux, UNKNOWN } from "../tree/mux.js";
import type { Port } from "../tree/tree.js";
import type { Admitted } from "./admit.js";
import { selectionOf } from "./mux-steps.js";
import { type MuxView, type MuxWrite, type Route, routeFor, routeTo } from "./route.js";

const NOTHING_KNOWN: MuxView = { stateOf: () => UNKNOWN, hasFailed: () => false };

export function choreStep(step: Step, delayMs: number, { mayFail = false, keepBits = 0 } = {}): ChoreStep {
  return { kind: "transfer", step, mayFail, keepBits, delayMs };
}

function addressesOf({ mux: { spec } }: MuxWrite): readonly Address[] {
  if (spec.switch.kind === "kernel") return [];
  return spec.switch.kind === "pins" ? spec.switch.addresses : [spec.switch.address];
}

/** As on any route, a mux that cannot be closed is in the way only if it hides another user of an address that is needed. */
function canBeLeftOpen({ ports, knowledge }: Mux, needed: readonly Address[]): boolean {
  const hides = (address: Address): boolean => ports.some(({ addresses }) => addresses.counts.has(address));
  return knowledge.state.kind === "absent" || !needed.some(hides);
}

function stepsOf(route: Route, targets: readonly Address[]): Chore | undefined {
  if (route.kind !== "ready") return undefined;
  const needed = [...targets, ...route.writes.flatMap(addressesOf)];
  const steps = route.writes.map((write): Chore | undefined => {
    const { mux, to } = write;
    const how = mux.spec.switch;
    if (how.kind !== "register") return how.kind === "pins" ? how.chore(to?.index) : [];
    const mayFail = !to && canBeLeftOpen(mux, needed);
    return [choreStep(selectionOf(write, how).select, mux.device.spec.delayMs, { mayFail })];
  });
  return whole(steps);
}

/** The parts in order, unless one is missing. */
export function whole(parts: readonly (Chore | undefined)[]): Chore | undefined {
  return parts.includes(undefined) ? undefined : parts.flatMap((part) => part ?? []);
}

function isQuarantined({ route }: Port): boolean {
  return route.some(({ quarantine }) => quarantine.isolation);
}

/** Connects a port, for transfers to these addresses. */
export function routeChore(port: Port, addresses: readonly Address[]): Chore | undefined {
  return isQuarantined(port) ? undefined : stepsOf(routeTo(port, addresses, NOTHING_KNOWN), addresses);
}

export function accessChore({ access, messages, step, slowDevices }: Admitted): Chore | undefined {
  const delayMs = Math.max(0, ...slowDevices.map(({ spec }) => spec.delayMs));
  const addresses = messages.map(({ address }) => address);
  return whole([routeChore(access.port, addresses), [choreStep(step, delayMs)]]);
}

/** Closes or parks a mux. */
export function restingChore(mux: Mux): Chore | undefined {
  const { idle, alwaysOpen, switch: how } = mux.spec;
  // To reach a mux is to move those above it.
  const isKept = idle === "keep" || mux.device.port.route.some((port) => port.mux?.spec.idle === "keep");
  const to = typeof idle === "number" ? mux.ports[idle] : undefined;
  if (how.kind === "kernel" || isKept || (alwaysOpen && !to) || isQuarantined(to ?? mux.device.port)) return undefined;
  return stepsOf(routeFor({ mux, to }, NOTHING_KNOWN), []);
}
