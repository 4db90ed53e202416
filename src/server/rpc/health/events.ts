/** WatchEvents: keeps a look on the devices, and follows the board's log of changes. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import { timestampFromMs, timestampMs } from "@bufbuild/protobuf/wkt";
import { asBuswayError, type BuswayError, checkRange } from "../../../common/errors.js";
import { type EventState, eventKinds, eventStates } from "../../../common/health-names.js";
import { MAX_TIMER_MS } from "../../../common/limits.js";
import { isUnder } from "../../../common/path.js";
import type { EventSchema, WatchEventsRequest, WatchEventsResponseSchema } from "../../../gen/busway/v1/health_pb.js";
import type { Change, EventLog } from "../../devices/event-log.js";
import { type DeviceSet, deviceSetOf } from "../../devices/order.js";
import { describeAlarm, describeReading } from "../../devices/problems.js";
import { encodeReading } from "../operations/readings.js";
import { readableUnder, roundOf } from "../operations/sensors.js";
import type { Call, Replies } from "../transport/call.js";
import { describeQuarantine, explainer, readsOn } from "./words.js";

type Response = MessageInitShape<typeof WatchEventsResponseSchema>;

const DEFAULT_INTERVAL_MS = 2000;
/** Encoding one message is work that cannot be divided, so it is kept to a few milliseconds. */
const EVENTS_PER_MESSAGE = 128;

const DEVICE_WORDS: Partial<Record<EventState, string>> = {
  present: "it answers",
  missing: "it does not answer",
  absent: "it is not there",
  off: "it is off",
  added: "it was added",
  removed: "it was removed",
};

function describe(change: Change, explain: (error: BuswayError) => string): string {
  switch (change.kind) {
    case "sensor":
      return describeReading(change.measurement, explain);
    case "alarm":
      return `${change.state === "ok" ? "no longer: " : ""}${describeAlarm(change.alarm, change.measurement, explain)}`;
    case "device":
      return DEVICE_WORDS[change.state] ?? `it cannot be read${change.failure ? `: ${explain(change.failure)}` : ""}`;
    case "port":
      return change.state === "ok" ? "it is out of quarantine" : describeQuarantine();
  }
}

function encodeEvent(call: Call, id: string, change: Change): MessageInitShape<typeof EventSchema> {
  const { kind, path, label, state, previous, time } = change;
  const measurement = "measurement" in change ? change.measurement : undefined;
  return {
    id,
    time: timestampFromMs(time),
    kind: eventKinds.value(kind),
    path,
    label: label ?? "",
    state: eventStates.value(state),
    previous: eventStates.value(previous),
    message: describe(change, explainer(call, path)),
    alarm: change.kind === "alarm" ? change.alarm.name : "",
    ...(measurement && { reading: encodeReading(call, path, label, measurement, time) }),
  };
}

/** One stream's place in the log. */
class Cursor {
  /** The number of the last event that it has passed. */
  passed: number;
  /** Events before those that are kept were asked for, and there is no telling how many there were. */
  #hasGap = false;

  constructor(
    private readonly log: EventLog,
    since: WatchEventsRequest["since"],
  ) {
    this.passed = log.dropped;
    if (since.case === "afterId") {
      const number = log.numberOf(since.value);
      this.passed = number ?? log.dropped;
      this.#hasGap = number === undefined;
    } else if (since.case === "fromTime") {
      const from = timestampMs(since.value);
      while ((log.get(this.passed + 1)?.time ?? from) < from) this.passed++;
      this.#hasGap = from < log.startedAt || (log.dropped > 0 && this.passed === log.dropped);
    } else this.passed = 0;
  }

  get isAtEnd(): boolean {
    return this.passed === this.log.count && !this.#hasGap;
  }

  /** As much as goes in one message. */
  take(): { readonly lost: Response["lost"]; readonly changes: [number, Change][] } {
    const { log } = this;
    const count = log.dropped - this.passed;
    const counted = count > 0 ? { count: Math.min(count, 2 ** 32 - 1) } : undefined;
    const lost = this.#hasGap ? {} : counted;
    this.#hasGap = false;
    this.passed = Math.max(this.passed, log.dropped);
    const changes: [number, Change][] = [];
    for (let change = log.get(this.passed + 1); change; change = log.get(this.passed + 1)) {
      if (changes.push([++this.passed, change]) === EVENTS_PER_MESSAGE) break;
    }
    return { lost, changes };
  }
}

/** A stream outlives the device that it names, since that may come back. */
function stillUnder(call: Call, path: string): DeviceSet {
  try {
    return readableUnder(call, path);
  } catch (thrown) {
    if (asBuswayError(thrown).reason === "INTERNAL") throw thrown;
    return deviceSetOf([]);
  }
}

export function watchEvents(
  { path, since, intervalMs }: WatchEventsRequest,
  call: Call,
  replies: Replies<typeof WatchEventsResponseSchema>,
): Promise<never> {
  const { board, policy, lifetime, quota } = call;
  const interval = checkRange("the interval", intervalMs || DEFAULT_INTERVAL_MS, 10, MAX_TIMER_MS);
  policy.requireAnywhere("read");
  const devices = readableUnder(call, path);
  const top = path && (devices.top?.path ?? "");
  const cursor = new Cursor(board.events, since);
  const isForReader = (change: Change): boolean => {
    if (change.kind !== "port") return (!top || isUnder(change.path, top)) && policy.allows("read", change);
    return (!top || isUnder(change.path, top) || isUnder(top, change.path)) && readsOn(policy, change);
  };

  let phase: "looking" | "looked" | "started" = "looking";
  let wake = (): void => {};
  const sendSome = (): void => {
    const { lost, changes } = cursor.take();
    const events = changes
      .filter(([, change]) => isForReader(change))
      .map(([number, change]) => encodeEvent(call, board.events.idOf(number), change));
    const started = phase === "looked" && cursor.isAtEnd ? board.events.idOf(cursor.passed) : "";
    if (started) phase = "started";
    if (lost || started || events.length > 0) replies.send({ ...(lost && { lost }), events, started });
  };
  const follow = async (): Promise<never> => {
    lifetime.onEnd(board.events.listen(() => wake()));
    lifetime.onEnd(() => wake());
    for (;;) {
      await replies.flushed();
      if (cursor.isAtEnd && phase !== "looked" && !lifetime.ended)
        await new Promise<void>((resolve) => (wake = resolve));
      await quota.watchPacer.later(sendSome, lifetime);
    }
  };
  const look = (): Promise<never> =>
    board.healthFeed.watch(call, interval, {
      devices: () => stillUnder(call, top),
      pace: (work) => quota.watchPacer.later(work, lifetime),
      deliver() {
        if (phase !== "looking") return;
        phase = "looked";
        wake();
      },
    });
  return roundOf(call, devices, () => Promise.race([look(), follow()]));
}
