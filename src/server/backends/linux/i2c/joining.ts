/**
 * Sends neighbouring register reads as one transfer, with a repeated START in place of each STOP. That saves a system
 * call and a wake-up for each, which at 400 kHz take about a third as long as the read itself.
 *
 * It is never the default. A controller that keeps its first device through a repeated START, as QEMU's ASPEED does,
 * gives one sensor's value for another's with no error, and its name in sysfs is that of the real one.
 *
 * Only steps that are `joinable` take part, so any other step, such as a mux's write, ends a group. Linux does not say
 * which message of a transfer failed, so after a failure the group's reads go one by one, for a good while.
 */
import type { Address } from "../../../../common/address.js";
import type { Plan } from "./plan.js";
import type { KernelMessage } from "./runner.js";

/** A transfer cannot be interrupted, and this many words take 4 ms at 100 kHz. */
const MOST_READS = 8;
/** After a failure, a read is sent by itself this many times. One that keeps failing is thus never joined. */
const TIMES_ALONE = 100;

/** What is kept with the plan of a read that may be joined. */
export class JoinableRead {
  timesAlone = 0;
  /** The last group that began with it. A sweep makes the same groups each time. */
  group: Plan | undefined;

  /** @param messages The read as plain I2C. */
  constructor(readonly messages: readonly KernelMessage[]) {}
}

function makeGroup(bus: number, parts: readonly Plan[]): Plan {
  const messages = parts.flatMap(({ joinable }) => joinable?.messages ?? []);
  return {
    bus,
    addresses: [...new Set<Address>(parts.flatMap(({ addresses }) => addresses))],
    force: false,
    ioctl: { kind: "rdwr", messages },
    bufferBytes: messages.reduce((sum, { length }) => sum + length, 0),
    readBytes: parts.reduce((sum, { readBytes }) => sum + readBytes, 0),
    decode: undefined,
    joinable: undefined,
    parts,
  };
}

/** Where the group that begins at `start` ends. */
function endOfGroup(plans: readonly Plan[], start: number, bus: number): number {
  let end = start;
  while (end - start < MOST_READS && plans[end]?.joinable?.timesAlone === 0 && plans[end]?.bus === bus) end++;
  return end;
}

function isGroupOf({ parts }: Plan, plans: readonly Plan[], start: number, end: number): boolean {
  return parts?.length === end - start && parts.every((part, index) => part === plans[start + index]);
}

/** The same requests, with each group as one. */
export function joinReads(plans: readonly Plan[]): Plan[] {
  const requests: Plan[] = [];
  let start = 0;
  for (let first = plans[0]; first; first = plans[start]) {
    const { joinable, bus } = first;
    const end = endOfGroup(plans, start, bus);
    if (joinable && end - start > 1) {
      if (!joinable.group || !isGroupOf(joinable.group, plans, start, end)) {
        joinable.group = makeGroup(bus, plans.slice(start, end));
      }
      requests.push(joinable.group);
      start = end;
    } else {
      if (joinable && joinable.timesAlone > 0) joinable.timesAlone--;
      requests.push(first);
      start++;
    }
  }
  return requests;
}

/** For a request that has failed, whether it is a group or not. */
export function keepApart(request: Plan): void {
  for (const { joinable } of request.parts ?? [request]) if (joinable) joinable.timesAlone = TIMES_ALONE;
}
