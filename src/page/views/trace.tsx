/** The traffic on the wire, newest first. */
import { useState } from "preact/hooks";
import { count, hex } from "../../common/text.js";
import { traceOf } from "../data/feeds.js";
import type { TraceLog } from "../data/logs.js";
import type { TransferRecord } from "../data/types.js";
import { clockTime, digits } from "../format.js";
import { filtered, isOn, Switch, Toolbar } from "../parts/filter.js";
import { Live } from "../parts/notices.js";
import { PathLink } from "../parts/paths.js";
import { State } from "../parts/state.js";
import { type Column, Table } from "../parts/table.js";
import { link } from "../route.js";

const SHOWN_BYTES = 32;

/** `w 00 · r 18 80`. A message to another address than the first names it. */
function traffic({ messages }: TransferRecord): string {
  const texts = messages.map(({ address, read, data }) => {
    const kind = (read ? "r" : "w") + (address === messages[0]?.address ? "" : `@${hex(address)}`);
    const bytes = data.slice(0, SHOWN_BYTES).map((byte) => digits(byte));
    return [kind, ...bytes, ...(data.length > SHOWN_BYTES ? [`… (${data.length} bytes)`] : [])].join(" ");
  });
  return texts.join(" · ");
}

function preciseTime(time: string): string {
  return clockTime(time) + time.slice(-5, -1);
}

function Result({ result }: TransferRecord) {
  if (result === "ok") return <State state="ok" />;
  return (
    <>
      <State state="failed" /> <code>{result}</code>
    </>
  );
}

function Transfers({ server, log }: { server: string; log: TraceLog }) {
  const columns: Column<TransferRecord>[] = [
    {
      title: "Time",
      class: "mono muted",
      cell: ({ time }) => preciseTime(time),
    },
    { title: "Path", cell: ({ path, mux }) => [<PathLink key="path" server={server} path={path} />, mux && " (mux)"] },
    { title: "Traffic", class: "mono prose", cell: traffic },
    { title: "Result", cell: (record) => <Result {...record} /> },
    { title: "Took", class: "number optional muted", cell: ({ durationUs }) => `${durationUs} µs` },
    {
      title: "For",
      class: "optional muted",
      cell: ({ tenant, client }) => [tenant, client].filter(Boolean).join(" · "),
    },
  ];
  const wanted = log.transfers.filter(
    ({ result, mux }) => (result !== "ok" || !isOn("failures")) && !(mux && isOn("hide-muxes")),
  );
  const rows = filtered(wanted, (record) => [
    record.path,
    traffic(record),
    record.result,
    record.tenant,
    record.client,
  ]);
  const empty =
    log.transfers.length > 0
      ? "No transfer matches."
      : "No traffic yet. You see your tenant's own, and others' where you have admin.";
  return (
    <>
      {log.lost > 0 && (
        <p class="notice doubt">
          {count(log.lost, "transfer")} went by too fast to be shown. Trace one port or device, or use busway trace.
        </p>
      )}
      {log.gapsAfter.length > 0 && (
        <p class="notice doubt">
          The trace was interrupted, so transfers may be missing after {log.gapsAfter.map(preciseTime).join(", ")}.
        </p>
      )}
      <Table label="Transfers" columns={columns} rows={rows} empty={empty} />
    </>
  );
}

export function TraceView({ server, path }: { server: string; path: string }) {
  const feed = traceOf(server, path);
  const [paused, pause] = useState<TraceLog | undefined>(undefined);
  return (
    <>
      <Toolbar hint="path, bytes, result or client">
        <Switch name="failures">Only failures</Switch>
        <Switch name="hide-muxes">Hide mux writes</Switch>
        {path && (
          <span>
            Only <code>{path}</code> · <a href={link(server, "trace")}>Show all</a>
          </span>
        )}
        <button type="button" class="end" onClick={() => pause(paused ? undefined : feed.state)}>
          {paused ? "Resume" : "Pause"}
        </button>
      </Toolbar>
      <Live feed={feed}>{(log) => <Transfers server={server} log={paused ?? log} />}</Live>
    </>
  );
}
