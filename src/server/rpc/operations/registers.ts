/** The operations on registers. The client chooses their bytes, so they are checked as raw traffic is. */
import { checkUnsigned } from "../../../common/bits.js";
import type { ByteOrder } from "../../../common/bytes.js";
import { asBuswayError, BuswayError, checkRange, invalid } from "../../../common/errors.js";
import { MAX_TIMER_MS } from "../../../common/limits.js";
import { checkLayout } from "../../../common/register-layout.js";
import { hex } from "../../../common/text.js";
import * as pb from "../../../gen/busway/v1/io_pb.js";
import { RegisterSpace } from "../../drivers/registers.js";
import { lockFor } from "../../i2c/lock/caller.js";
import type { Transfer } from "../../i2c/protocol/backend.js";
import { reached } from "../../i2c/tree/addresses.js";
import { asTarget, resolve } from "../../i2c/tree/resolve.js";
import type { Access } from "../../i2c/wire/admit.js";
import type { Call } from "../transport/call.js";
import { admitAll, mapPrepared, type Prepared, prepareAccesses, type Routed } from "./prepared.js";

const DEFAULT_INTERVAL_MS = 10;

function orderOf(order: pb.ByteOrder): ByteOrder {
  if (pb.ByteOrder[order] === undefined) throw invalid(`${order} is not a byte order`);
  return order === pb.ByteOrder.LITTLE ? "little" : "big";
}

interface Opened {
  readonly path: string;
  readonly bits: number;
  reads(count: number): Access[];
  writes(values: readonly bigint[]): Access[];
  values(replies: readonly Uint8Array[]): bigint[];
}

function open({ view }: Call, register: pb.Register | undefined): Opened {
  if (!register?.target) throw invalid("the request has no register, or no target");
  const { path, force, allowReserved } = register.target;
  const layout = checkLayout({
    addressBytes: register.addressBytes || 1,
    addressOrder: orderOf(register.addressOrder),
    valueBytes: register.valueBytes || 1,
    valueOrder: orderOf(register.valueOrder),
    increments: !register.noIncrement,
  });
  const target = asTarget(resolve(view, path), path);
  const space = new RegisterSpace(
    target,
    layout,
    reached(target.port, target.address).some(({ spec }) => spec.pec),
  );
  const raw = (transfer: Transfer): Access => ({ port: target.port, transfer, intent: "raw", force, allowReserved });
  return {
    path,
    bits: 8 * layout.valueBytes,
    reads: (count) => space.reads(register.address, count).map(raw),
    writes: (values) => space.writes(register.address, values).map(raw),
    values: (replies) => space.values(replies),
  };
}

function prepareRun(
  call: Call,
  register: pb.Register | undefined,
  accesses: (opened: Opened) => Access[],
): Routed<bigint[]> {
  let opened: Opened | undefined;
  const prepared = prepareAccesses(call, () => {
    opened = open(call, register);
    return admitAll(call, accesses(opened), (access) => access);
  });
  return mapPrepared(prepared, async (running) => {
    const { replies, error } = await running;
    if (error) throw error;
    return opened?.values(replies) ?? [];
  });
}

export function prepareRead(call: Call, { register, count }: pb.ReadRegistersRequest): Prepared<{ values: bigint[] }> {
  return mapPrepared(
    prepareRun(call, register, ({ reads }) => reads(count)),
    async (values) => ({ values: await values }),
  );
}

export function prepareWrite(call: Call, { register, values }: pb.WriteRegistersRequest): Prepared<object> {
  return mapPrepared(
    prepareRun(call, register, ({ writes }) => writes(values)),
    (running) => running.then(() => ({})),
  );
}

function checkMask({ bits }: Opened, mask: bigint, value: bigint): void {
  checkUnsigned("the mask", mask, bits);
  if (value & ~mask) throw invalid(`the value ${hex(value)} has bits outside the mask ${hex(mask)}`);
}

export function prepareUpdate(
  call: Call,
  { register, mask, value }: pb.UpdateRegisterRequest,
): Prepared<{ before: bigint; after: bigint }> {
  // A write that would be refused is refused before the read.
  const { controller } = prepareRun(call, register, (opened) => {
    checkMask(opened, mask, value);
    return [...opened.reads(1), ...opened.writes([value])];
  });
  const start = (): Promise<{ before: bigint; after: bigint }> =>
    lockFor(call, controller).transact(call, async (transaction) => {
      const { reads, writes, values } = open(call, register);
      const [before = 0n] = values(await transaction.run(reads(1)));
      const after = (before & ~mask) | value;
      await transaction.run(writes([after]));
      return { before, after };
    });
  return { controller, queuesOnce: true, start };
}

export function preparePoll(call: Call, request: pb.PollRegisterRequest): Prepared<{ value: bigint }> {
  const { register, mask, limitMs } = request;
  const intervalMs = checkRange("the interval", request.intervalMs || DEFAULT_INTERVAL_MS, 1, MAX_TIMER_MS);
  const opened = open(call, register);
  checkMask(opened, mask, request.value);
  const read = prepareRun(call, register, ({ reads }) => reads(1));
  const start = async (): Promise<{ value: bigint }> => {
    const limit = performance.now() + limitMs;
    let [value = 0n] = await read.start();
    try {
      while ((value & mask) !== request.value) {
        const left = limit - performance.now();
        if (left <= 0) {
          const message = `${opened.path}: after ${limitMs} ms the register is ${hex(value)}, and its bits ${hex(mask)} are not ${hex(request.value)}`;
          throw new BuswayError("POLL_TIMEOUT", message, { path: opened.path });
        }
        await call.lifetime.sleep(Math.min(intervalMs, Math.ceil(left)));
        [value = 0n] = await read.start();
      }
    } catch (error) {
      throw asBuswayError(error).with({ wireTouched: true });
    }
    return { value };
  };
  return { controller: read.controller, queuesOnce: false, start };
}
