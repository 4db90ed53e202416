import type { MessageInitShape } from "@bufbuild/protobuf";
import { isUnder } from "../../../common/path.js";
import { ErrorReason } from "../../../gen/busway/v1/error_pb.js";
import { TraceService, type TransferRecordSchema } from "../../../gen/busway/v1/trace_pb.js";
import { reached } from "../../i2c/tree/addresses.js";
import { resolve } from "../../i2c/tree/resolve.js";
import { type Traced, traced } from "../../i2c/wire/failures.js";
import type { TransferRecord } from "../../i2c/wire/record.js";
import { type Call, implement } from "../transport/call.js";
import { encodeAddress, preciseTime } from "./tree-messages.js";

/** How much waits for a slow reader before records are dropped. */
const BACKLOG_BYTES = 256 * 1024;

function filterFor({ view }: Call, path: string): (record: Traced) => boolean {
  const scope = path === "" ? undefined : resolve(view, path).path;
  return ({ port, path: first, identity, isMux, messages }) => {
    if (scope !== undefined && !isUnder(first, scope) && !(isMux && isUnder(scope, first))) return false;
    // On a tenant's behalf the server also closes muxes, and drives expanders, that the tenant cannot see.
    const owners = messages.flatMap(({ address }) => reached(port, address));
    if (identity.tenant === view.tenant && owners.every((device) => view.sees(device))) return true;
    return (
      view.allows("admin", { path: first }) &&
      owners.every((device) => view.allows("admin", device)) &&
      (owners.length >= messages.length || view.allows("admin", port))
    );
  };
}

function encodeRecord({
  timeMs,
  durationUs,
  path,
  identity,
  isMux,
  messages,
  failure,
}: Traced): MessageInitShape<typeof TransferRecordSchema> {
  return {
    ...{
      time: preciseTime(timeMs),
      durationUs: Math.round(durationUs),
      path,
      tenant: identity.tenant,
      client: identity.client,
      mux: isMux,
    },
    messages: messages.map(({ address, read, data }) => ({ address: encodeAddress(address), read, data })),
    failure: failure ? ErrorReason[failure.reason] : ErrorReason.UNSPECIFIED,
  };
}

export const trace = implement(TraceService, {
  async trace({ path }, call, replies) {
    const wanted = filterFor(call, path);
    let waiting = { records: [] as Traced[], bytes: 0, lost: 0 };
    let wake = (): void => {};
    const onTransfer = (transfer: TransferRecord): void => {
      const record = traced(transfer);
      if (!wanted(record)) return;
      waiting.bytes += record.messages.reduce((sum, { data }) => sum + 16 + data.length, 200);
      if (waiting.records.length > 0 && waiting.bytes > BACKLOG_BYTES) waiting.lost++;
      else waiting.records.push(record);
      wake();
    };
    const events = call.board.tree.events.on("transfer", onTransfer);
    call.lifetime.onEnd(() => {
      events.off("transfer", onTransfer);
      wake();
    });
    for (;;) {
      replies.send({ records: waiting.records.map(encodeRecord), lost: waiting.lost });
      waiting = { records: [], bytes: 0, lost: 0 };
      await replies.flushed();
      if (waiting.records.length === 0) await new Promise<void>((resolve) => (wake = resolve));
    }
  },

  listFailures: ({ path }, call) => ({
    records: call.board.failures.all.filter(filterFor(call, path)).map(encodeRecord),
  }),
});
