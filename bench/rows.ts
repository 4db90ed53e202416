/** Every row that the benchmark reports, in the order shown, with its target. */

/** `megabytes` are over the baseline's, and `resident` ones are all that a program has. */
export type Unit = "ratio" | "percent" | "megabytes" | "resident";
export type Target = { readonly atMost: number } | { readonly atLeast: number };

export interface Row {
  readonly title: string;
  /** The baseline. */
  readonly against: string;
  readonly unit: Unit;
  /** A row with none is there to put the others in proportion. */
  readonly target?: Target;
  /** It is elapsed time over another program's, and so can share the chart's axis. */
  readonly charted?: true;
  /** The README shows it. It shows any other row only if that misses its target. */
  readonly headline?: true;
}

const LOCAL_C = "local C";
const FLOOR = "the floor";
const BARE = "bare grpc-js";
const BUNDLED_BARE = "bare grpc-js, bundled";

function ratio(title: string, against: string, target?: Target): Row {
  return { title, against, unit: "ratio", ...(target && { target }) };
}

function elapsed(title: string, against: string, atMost: number): Row {
  return { ...ratio(title, against, { atMost }), charted: true };
}

function share(title: string, against: string, atLeast: number): Row {
  return { title, against, unit: "percent", target: { atLeast } };
}

function memory(title: string, atMost: number): Row {
  return { title, against: BARE, unit: "megabytes", target: { atMost } };
}

const headline = (row: Row): Row => ({ ...row, headline: true });

export const ROWS = {
  sweep: headline(elapsed("Sweep of 64 sensors behind two muxes", LOCAL_C, 1.1)),
  sweepOverLink: headline(elapsed("That sweep over a link with a 1 ms round trip", LOCAL_C, 1.22)),
  sweepThroughRelay: headline(elapsed("That sweep with the link between server and relay", LOCAL_C, 1.3)),
  sweepCpu: ratio("Main-thread CPU for a sweep", FLOOR, { atMost: 3 }),
  parallel: headline(ratio("Rate of 16 controllers swept at once", "one controller", { atLeast: 10 })),
  together: elapsed("200 word reads issued together in a hold", LOCAL_C, 1.1),
  eeprom: headline(elapsed("Reading a 4 KiB EEPROM", LOCAL_C, 1.03)),
  clients: share("Rate of 64 clients on one controller", LOCAL_C, 90),
  leastServed: share("Reads of the least served of 64 clients", "an even share", 50),
  wordHeld: elapsed("One word at a time, in a hold", FLOOR, 1.2),
  word: headline(elapsed("One word at a time, with no hold", FLOOR, 1.2)),
  exec: elapsed("One word at a time, by a C program under `busway exec`", "the SDK", 1.4),
  trip: elapsed("Lock, write, read and release over the link", "local C and one round trip", 1.45),
  stuck: ratio("One word while eight other controllers time out", "none timing out", { atMost: 1.2 }),
  idleMemory: headline(memory("Memory when idle, with 16 controllers", 15)),
  peakMemory: memory("Memory at its peak", 45),
  relayMemory: {
    title: "The relay's memory, with 16 controllers",
    against: "nothing",
    unit: "resident",
    target: { atMost: 2 },
  },
  start: elapsed("Start to `listening`, with 500 devices", BARE, 1.5),
  get: elapsed("`busway get`, start to exit", BARE, 1.25),
  scaleStart: ratio("Start with 5,000 devices", "500 devices", { atMost: 11 }),
  scaleTree: ratio("Tree query of 5,000 devices", "500 devices", { atMost: 11 }),
  scaleSweep: ratio("Sweep of 5,000 devices", "500 devices", { atMost: 11 }),

  sweepJoined: ratio("The sweep, with `join-reads`", LOCAL_C),
  sweepJoinedOverLink: ratio("The sweep over the link, with `join-reads`", LOCAL_C),
  floorWord: ratio("The floor: one word", LOCAL_C),
  floorSweep: ratio("The floor: a sweep", LOCAL_C),
  floorParallel: ratio("The floor: rate of 16 controllers", "one controller"),
  wordAgainstLocal: ratio("One word at a time, with no hold", LOCAL_C),
  startAgainstBundled: ratio("Start to `listening`, with 500 devices", BUNDLED_BARE),
  getAgainstBundled: ratio("`busway get`, start to exit", BUNDLED_BARE),
} satisfies Record<string, Row>;

export type RowName = keyof typeof ROWS;
