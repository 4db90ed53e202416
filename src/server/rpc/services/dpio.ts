import type { MessageInitShape } from "@bufbuild/protobuf";
import { timestampFromDate } from "@bufbuild/protobuf/wkt";
import { asBuswayError, BuswayError, checkRange, invalid } from "../../../common/errors.js";
import { MAX_TIMER_MS } from "../../../common/limits.js";
import { levels, type Output, outputs, pinEventKinds } from "../../../common/names.js";
import { type DpioSchema, DpioService, type WatchDpioResponseSchema } from "../../../gen/busway/v1/dpio_pb.js";
import { defineDpio, undefineDpio, unsafeWarning } from "../../board/dpios.js";
import type { Dpio, Opening } from "../../gpio/dpio.js";
import { type EventRoom, type PinEvent, watchEdges } from "../../gpio/edges.js";
import { overHoldCeiling } from "../../settings.js";
import { type Call, errorFor, implement, type Replies } from "../transport/call.js";
import { usablePin } from "./gpio.js";
import { preciseTime } from "./tree-messages.js";

type Info = MessageInitShape<typeof DpioSchema>;

/** A listing waits only this long for a held expander. */
const LISTING_WAIT_MS = 1000;
/** Roughly what each keeps in memory while it waits to be sent. An edge may have a gap after it. */
const LISTED_BYTES = 512;
const EDGE_BYTES = 256;

function outputOf(value: number): Output {
  const output = outputs.name(value);
  if (output) return output;
  throw invalid("the output must be low, high or disabled");
}

function find({ board, policy }: Call, name: string): Dpio {
  return board.gpio.findDpio(policy, name);
}

function describe(dpio: Dpio): Info {
  const { name, internal, read, write, safe } = dpio.definition;
  if (internal) return { name, internal };
  return {
    name,
    target: dpio.pin.target,
    read,
    write,
    safe: outputs.value(safe),
    opens: dpio.opens,
    exclusive: dpio.isExclusive,
    ...(dpio.lastWrite && { lastWrite: timestampFromDate(dpio.lastWrite) }),
    ...(dpio.lastEdge && { lastEdge: timestampFromDate(dpio.lastEdge) }),
  };
}

async function describeWithOutput(call: Call, dpio: Dpio, waitUntil: number): Promise<Info> {
  if (dpio.definition.internal) return describe(dpio);
  const state = await dpio.output({ ...call, waitUntil }).then(
    (output) => ({ output: outputs.value(outputs.all.find((known) => known === output)) }),
    (error: unknown) => ({ error: errorFor(call, asBuswayError(error)) }),
  );
  return Object.assign(describe(dpio), state);
}

/** One at a time on each bus, so that a listing has one place in each queue and not one for every DPIO. */
async function describeAll(call: Call, dpios: readonly Dpio[]): Promise<Info[]> {
  const byBus = new Map<unknown, Dpio[]>();
  for (const one of dpios) {
    const { provider } = one.pin.controller;
    const bus = provider.kind === "expander" ? provider.device.port.controller : provider;
    const others = byBus.get(bus) ?? [];
    others.push(one);
    byBus.set(bus, others);
  }
  const infos = new Map<Dpio, Info>();
  const describeInTurn = async (onOneBus: readonly Dpio[]): Promise<void> => {
    let waitUntil = 0;
    let hasAnswered = true;
    for (const one of onOneBus) {
      call.lifetime.check();
      // The wait for a bus that is held is shared by all its DPIOs.
      if (hasAnswered) waitUntil = performance.now() + LISTING_WAIT_MS;
      const info = await describeWithOutput(call, one, waitUntil);
      hasAnswered = "output" in info;
      infos.set(one, info);
    }
  };
  await Promise.all([...byBus.values()].map(describeInTurn));
  return [...infos].sort(([a], [b]) => (a.name < b.name ? -1 : 1)).map(([, info]) => info);
}

function eventRoomOf({ quota }: Call): EventRoom {
  return {
    take: () => quota.takeForWatching(EDGE_BYTES),
    give: (events) => quota.give("bytes", events * EDGE_BYTES),
  };
}

function sendEvents(replies: Replies<typeof WatchDpioResponseSchema>, events: readonly PinEvent[]): void {
  for (const { kind, level, timeMs, sequence, lost } of events) {
    replies.send({
      kind: pinEventKinds.value(kind),
      level: levels.value(level),
      time: preciseTime(timeMs),
      sequence: BigInt(sequence),
      lost: BigInt(lost),
    });
  }
}

/** A pulse on an expander keeps its controller throughout, so it is limited as a hold is. */
function checkPulse({ settings }: Call, { name }: Dpio, durationMs: number): void {
  const { maxHoldMs, holdCeilingMs } = settings;
  if (holdCeilingMs <= maxHoldMs && durationMs > holdCeilingMs)
    throw overHoldCeiling("a pulse (the maximum hold time)", holdCeilingMs, undefined, name);
  if (durationMs > maxHoldMs) {
    const message = `the limit on a pulse (the maximum hold time) is ${maxHoldMs} ms; "serve --max-hold" raises it`;
    throw new BuswayError("LIMIT_EXCEEDED", message, { path: name });
  }
  checkRange("a pulse's duration", durationMs, 1, maxHoldMs);
}

/** An exclusive owner keeps out even the owner of a reservation, so a new reservation waits for it to close. */
function openDpio(call: Call, opened: Dpio, exclusive: boolean): Opening {
  const { tree, warn } = call.board;
  const errand = { caller: call, subject: opened.pin, use: "write" } as const;
  if (exclusive) tree.fence.keeper?.checkErrand(errand);
  const opening = opened.open(call, exclusive, (error) => warn(unsafeWarning(opened, error)));
  if (!exclusive) return opening;
  const end = tree.fence.begin(errand);
  return { token: opening.token, close: (normally) => opening.close(normally).finally(end) };
}

export const dpio = implement(DpioService, {
  async defineDpio({ target, name, read, write, internal, safe, force }, call) {
    const definition = { name, read, write, internal, safe: safe === 0 ? undefined : outputOf(safe) };
    return {
      dpio: describe(await defineDpio(call.board, call, usablePin(call, target, force), definition)),
    };
  },

  async undefineDpio({ name }, call) {
    await undefineDpio(call.board, call, find(call, name));
    return {};
  },

  async listDpios({ name }, call) {
    const wanted = name
      ? [find(call, name)]
      : [...call.board.gpio.dpios.values()].filter((one) => call.policy.seesDpio(one));
    const bytes = wanted.length * LISTED_BYTES;
    call.quota.take("bytes", bytes);
    return { dpios: await describeAll(call, wanted).finally(() => call.quota.give("bytes", bytes)) };
  },

  readDpio: async ({ name }, call) => ({ level: levels.value(await find(call, name).read(call)) }),

  async writeDpio({ name, output, token }, call) {
    await find(call, name).write(call, outputOf(output), token);
    return {};
  },

  async pulseDpio({ name, output, durationMs, token }, call) {
    checkPulse(call, find(call, name), durationMs);
    await find(call, name).pulse(call, outputOf(output), durationMs, token);
    return {};
  },

  openDpio: (requests, call, replies) =>
    new Promise<void>((finish) => {
      let opening: Opening | undefined;
      call.lifetime.onEnd(() => void opening?.close(false));
      const close = (normally: boolean): void => finish(opening?.close(normally));
      requests.listen(
        ({ open, close: closing }) => {
          if (opening && open) throw invalid("only the stream's first message may have open");
          if (!opening && !open) throw invalid("the stream's first message must have open");
          if (open) {
            opening = openDpio(call, find(call, open.name), open.exclusive);
            replies.send({ token: opening.token });
          }
          if (closing) close(true);
        },
        () => close(false),
      );
    }),

  async watchDpio({ name, debounceMs }, call, replies) {
    checkRange("the debounce time", debounceMs, 0, MAX_TIMER_MS);
    const options = { debounceMs, room: eventRoomOf(call) };
    const log = await watchEdges(call.board.gpio.pollers, call, find(call, name), options);
    for (;;) {
      const events = await log.take();
      await call.quota.watchPacer.later(() => sendEvents(replies, events), call.lifetime);
      await replies.flushed();
    }
  },
});
