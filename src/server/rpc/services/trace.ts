import type { MessageInitShape } from "@bufbuild/protobuf";
import { isUnder } from "../../../common/path.js";
import { ErrorReason } from "../../../gen/busway/v1/error_pb.js";
import { TraceService, type TransferRecordSchema } from "../../../gen/busway/v1/trace_pb.js";
import type { Quota } from "../../access/quota.js";
import { resolve } from "../../i2c/tree/resolve.js";
import type { Traced } from "../../i2c/wire/failures.js";
import { type Call, implement } from "../transport/call.js";
import { maySee, weighRecord } from "../watching/transfers.js";
import { encodeAddress, preciseTime } from "./tree-messages.js";

/** How much waits for a slow reader before records are dropped. */
const BACKLOG_BYTES = 1024 * 1024;
/** Encoding one message is work that cannot be divided, so it is kept to a few milliseconds. */
const RECORDS_PER_MESSAGE = 256;
const BYTES_PER_MESSAGE = 192 * 1024;

/** The traffic under a path, and the writes to the muxes on the way to it. */
function scopeOf({ policy }: Call, path: string): (record: Traced) => boolean {
  if (path === "") return () => true;
  const scope = resolve(policy, path).path;
  return (record) => isUnder(record.path, scope) || (record.isMux && isUnder(scope, record.path));
}

function encodeRecord(record: Traced): MessageInitShape<typeof TransferRecordSchema> {
  const { timeMs, durationUs, path, identity, isMux, messages, failure } = record;
  return {
    time: preciseTime(timeMs),
    durationUs: Math.round(durationUs),
    path,
    tenant: identity.tenant,
    client: identity.client,
    mux: isMux,
    messages: messages.map(({ address, read, data }) => ({ address: encodeAddress(address), read, data })),
    failure: failure ? ErrorReason[failure.reason] : ErrorReason.UNSPECIFIED,
  };
}

/** The records that wait for one reader. They count against its tenant. */
class Backlog {
  readonly #records: Traced[] = [];
  #bytes = 0;
  /** How many were dropped after those. Nothing more is kept until that has been told, so that the gap has one place. */
  lost = 0;

  constructor(private readonly quota: Quota) {}

  get isEmpty(): boolean {
    return this.#records.length + this.lost === 0;
  }

  add(record: Traced): void {
    const bytes = weighRecord(record);
    if (this.lost === 0 && this.#bytes + bytes <= BACKLOG_BYTES && this.quota.takeForWatching(bytes)) {
      this.#records.push(record);
      this.#bytes += bytes;
    } else this.lost++;
  }

  /** As much as goes in one message. */
  take(): { readonly records: Traced[]; readonly lost: number } {
    let [count, bytes] = [0, 0];
    for (const record of this.#records) {
      if (count === RECORDS_PER_MESSAGE || bytes > BYTES_PER_MESSAGE) break;
      count++;
      bytes += weighRecord(record);
    }
    this.#bytes -= bytes;
    this.quota.give("bytes", bytes);
    const records = this.#records.splice(0, count);
    const lost = this.#records.length === 0 ? this.lost : 0;
    this.lost -= lost;
    return { records, lost };
  }

  discard(): void {
    this.quota.give("bytes", this.#bytes);
    this.#bytes = 0;
    this.#records.length = 0;
  }
}

export const trace = implement(TraceService, {
  async trace({ path }, call, replies) {
    const { quota, lifetime } = call;
    const isInScope = scopeOf(call, path);
    const backlog = new Backlog(quota);
    let wake = (): void => {};
    call.audiences.transfers.join((records, lost) => {
      for (const record of records) if (isInScope(record)) backlog.add(record);
      backlog.lost += lost;
      if (!backlog.isEmpty) wake();
    }, lifetime);
    lifetime.onEnd(() => {
      backlog.discard();
      wake();
    });

    const sendSome = (): void => {
      const { records, lost } = backlog.take();
      replies.send({ records: records.map(encodeRecord), lost });
    };
    replies.send({});
    for (;;) {
      await replies.flushed();
      if (backlog.isEmpty) await new Promise<void>((resolve) => (wake = resolve));
      await quota.watchPacer.later(sendSome, lifetime);
    }
  },

  listFailures({ path }, call) {
    const isInScope = scopeOf(call, path);
    const records = call.board.failures.all.filter((record) => isInScope(record) && maySee(call.policy, record));
    return { records: records.map(encodeRecord) };
  },
});
