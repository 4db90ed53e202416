/** The operations on registers. The client chooses their bytes, so they are checked as raw traffic is. */
import { checkUnsigned } from "../../../common/bits.js";
import { type ByteOrder, concat } from "../../../common/bytes.js";
import { asBuswayError, BuswayError, checkRange, invalid } from "../../../common/errors.js";
import { MAX_TIMER_MS } from "../../../common/limits.js";
import { checkLayout, checkRun } from "../../../common/register-layout.js";
import { hex } from "../../../common/text.js";
import * as pb from "../../../gen/busway/v1/io_pb.js";
import type { Transfer } from "../../i2c/protocol/backend.js";
import { RegisterSpace, splitValues } from "../../i2c/protocol/registers.js";
import { reached } from "../../i2c/tree/addresses.js";
import { asTarget, resolve, type Target, Vacancy } from "../../i2c/tree/resolve.js";
import type { Access, Admitted } from "../../i2c/wire/admit.js";
import type { Call } from "../transport/call.js";
import { admitAll, checkStepCount } from "./admit-all.js";
import { execute } from "./execute.js";
import type { ExclusiveRow, ListRow, ManyRow } from "./row.js";

const DEFAULT_INTERVAL_MS = 10;

function orderOf(order: pb.ByteOrder): ByteOrder {
  if (pb.ByteOrder[order] === undefined) throw invalid(`${order} is not a byte order`);
  return order === pb.ByteOrder.LITTLE ? "little" : "big";
}

/** The registers from one on, of one device. */
interface Run {
  readonly path: string;
  readonly target: Target;
  readonly bits: number;
  reads(count: number): Access[];
  writes(values: readonly bigint[]): Access[];
  values(replies: readonly Uint8Array[]): bigint[];
}

function runAt({ policy }: Call, register: pb.Register | undefined): Run {
  if (!register?.target) throw invalid("the request has no register, or no target");
  const { path, force, allowReserved } = register.target;
  const layout = checkLayout({
    addressBytes: register.addressBytes || 1,
    addressOrder: orderOf(register.addressOrder),
    valueBytes: register.valueBytes || 1,
    valueOrder: orderOf(register.valueOrder),
    increments: !register.noIncrement,
  });
  const target = asTarget(resolve(policy, path), path);
  const pec = reached(target.port, target.address).some(({ spec }) => spec.pec);
  const space = new RegisterSpace(target, layout, pec);
  /** Where each register is a transfer, too many are refused before any is made. */
  const checkCount = (count: number): number => {
    checkRun(layout, register.address, count);
    if (pec || !layout.increments) checkStepCount(count);
    return count;
  };
  const raw = (transfer: Transfer): Access => ({ port: target.port, transfer, intent: "raw", force, allowReserved });
  return {
    path,
    target,
    bits: 8 * layout.valueBytes,
    reads: (count) => space.reads(register.address, checkCount(count)).map(raw),
    writes(values) {
      checkCount(values.length);
      return space.writes(register.address, values).map(raw);
    },
    values: (replies) => space.values(replies),
  };
}

function admitRun(call: Call, accesses: readonly Access[]): Admitted[] {
  return admitAll(call, accesses, (access) => access);
}

function pathOf({ register }: { readonly register?: pb.Register | undefined }): string | undefined {
  return register?.target?.path;
}

function checkMask({ bits }: Run, mask: bigint, value: bigint): void {
  checkUnsigned("the mask", mask, bits);
  if (value & ~mask) throw invalid(`the value ${hex(value)} has bits outside the mask ${hex(mask)}`);
}

export const readRegisters: ListRow<{ register?: pb.Register | undefined; count: number }, { values: bigint[] }> = {
  kind: "list",
  pathOf,
  admit: (call, { register, count }) => admitRun(call, runAt(call, register).reads(count)),
  answer({ replies, error }, _list, _call, { register }) {
    if (error) throw error;
    return { values: splitValues(concat(replies), register?.valueBytes || 1, orderOf(register?.valueOrder ?? 0)) };
  },
};

export const writeRegisters: ListRow<pb.WriteRegistersRequest, object> = {
  kind: "list",
  pathOf,
  admit: (call, { register, values }) => admitRun(call, runAt(call, register).writes(values)),
  answer({ error }) {
    if (error) throw error;
    return {};
  },
};

export const updateRegister: ExclusiveRow<pb.UpdateRegisterRequest, { before: bigint; after: bigint }> = {
  kind: "exclusive",
  pathOf,
  // A write that would be refused is refused before the read.
  admit(call, { register, mask, value }) {
    const run = runAt(call, register);
    checkMask(run, mask, value);
    return admitRun(call, [...run.reads(1), ...run.writes([value])]);
  },
  async run(transaction, call, { register, mask, value }) {
    const { reads, writes, values } = runAt(call, register);
    const [before = 0n] = values(await transaction.run(reads(1)));
    const after = (before & ~mask) | value;
    await transaction.run(writes([after]));
    return { before, after };
  },
};

async function poll(call: Call, run: Run, request: pb.PollRegisterRequest): Promise<{ value: bigint }> {
  const { register, mask, value: wanted, limitMs, intervalMs: givenMs } = request;
  const intervalMs = checkRange("the interval", givenMs || DEFAULT_INTERVAL_MS, 1, MAX_TIMER_MS);
  checkMask(run, mask, wanted);
  const read = async (): Promise<bigint> =>
    (await execute(call, readRegisters, { register, count: 1 })).values[0] ?? 0n;
  const limit = performance.now() + limitMs;
  let value = await read();
  try {
    while ((value & mask) !== wanted) {
      const left = limit - performance.now();
      if (left <= 0) {
        const message = `${run.path}: after ${limitMs} ms the register is ${hex(value)}, and its bits ${hex(mask)} are not ${hex(wanted)}`;
        throw new BuswayError("POLL_TIMEOUT", message, { path: run.path });
      }
      await call.lifetime.sleep(Math.min(intervalMs, Math.ceil(left)));
      value = await read();
    }
  } catch (error) {
    throw asBuswayError(error).with({ wireTouched: true });
  }
  return { value };
}

export const pollRegister: ManyRow<pb.PollRegisterRequest, { value: bigint }> = {
  kind: "many",
  run(call, request) {
    const run = runAt(call, request.register);
    // One that is refused must not be told of a reservation, nor hold one up.
    admitRun(call, run.reads(1));
    const subject = new Vacancy(run.target.port, run.target.address);
    // A poll may be for weeks, so it keeps a reservation waiting no longer than a hold would.
    const errand = { caller: call, subject, use: "write", patienceMs: call.settings.maxHoldMs } as const;
    return call.board.tree.fence.during(errand, () => poll(call, run, request));
  },
};
