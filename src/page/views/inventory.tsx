/** What is fitted. It is read when the view is opened, and then only on request. */
import { count } from "../../common/text.js";
import type { InventoryItem } from "../data/types.js";
import { useCall } from "../data/use-call.js";
import { clockTime } from "../format.js";
import { filtered, Toolbar } from "../parts/filter.js";
import { Failed, Loading, Why } from "../parts/notices.js";
import { PathLink } from "../parts/paths.js";
import { State } from "../parts/state.js";
import { type Column, Table } from "../parts/table.js";

function Result({ result, error }: InventoryItem) {
  return (
    <>
      <State state={result === "identified" ? "ok" : result} />
      {error && <Why failure={error} summary={result === "unidentified" ? "why" : undefined} />}
    </>
  );
}

function wordsOf({ path, label, kind, maker, model, partNumber, serial, revision, result }: InventoryItem) {
  return [path, label, kind, maker, model, partNumber, serial, revision, result];
}

export function InventoryView({ server, path }: { server: string; path: string }) {
  const [{ result: items, at, failure, isBusy }, readAgain] = useCall(server, "inventory", { path });
  const columns: Column<InventoryItem>[] = [
    { title: "Device", cell: ({ path, label }) => <PathLink server={server} path={path} label={label} /> },
    { title: "Kind", class: "muted", cell: ({ kind }) => (kind === "fru" ? "FRU" : kind) },
    { title: "Maker", cell: ({ maker }) => maker },
    { title: "Model", cell: ({ model }) => model },
    { title: "Part number", class: "mono", cell: ({ partNumber }) => partNumber },
    { title: "Serial number", class: "mono", cell: ({ serial }) => serial },
    { title: "Revision", class: "mono", cell: ({ revision }) => revision },
    { title: "Read", cell: (item) => <Result {...item} /> },
  ];
  return (
    <>
      <Toolbar hint="device, maker, model or number">
        <span class="muted end">{items && at && `${count(items.length, "item")}, read at ${clockTime(at)}`}</span>
        <button type="button" disabled={isBusy} onClick={readAgain}>
          Read again
        </button>
      </Toolbar>
      <Failed failure={failure} />
      {!items && !failure && <Loading />}
      {items && (
        <Table
          label="Inventory"
          columns={columns}
          rows={filtered(items, wordsOf)}
          empty={
            items.length > 0
              ? "No item matches."
              : "There is no FRU, memory module, supply or transceiver that you may read."
          }
        />
      )}
    </>
  );
}
