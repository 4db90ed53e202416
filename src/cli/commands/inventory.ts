import type { Command } from "commander";
import type { Client, InventoryItem } from "../../client/index.js";
import { count, withoutLeadingPath } from "../../common/text.js";
import { define } from "../command.js";
import type { GlobalOptions } from "../input/global-options.js";
import { UsageError } from "../input/operands.js";
import { csv } from "../output/csv.js";
import type { Report } from "../output/report.js";
import { type Cell, table } from "../output/terminal.js";
import { type Answer, askServers } from "../servers.js";
import { passedOver } from "./sensors.js";

const HEADING = ["PATH", "LABEL", "KIND", "MAKER", "MODEL", "PART NUMBER", "SERIAL", "REVISION", "NOTE"];
const FIELDS = ["path", "label", "kind", "maker", "model", "partNumber", "serial", "revision"] as const;
const CSV_HEADING = [...FIELDS, "result", "error"];

interface Inventory extends Report {
  readonly json: readonly InventoryItem[];
}

function fieldsOf(item: InventoryItem): (string | undefined)[] {
  return FIELDS.map((field) => item[field]);
}

function why({ path, error }: InventoryItem): string {
  return withoutLeadingPath(error?.message ?? "", path);
}

/** A failure's message can be long, so it goes below the table. */
function noteOf(item: InventoryItem): Cell {
  if (item.result === "identified") return undefined;
  if (item.result === "unidentified") return why(item);
  return item.result === "failed" ? item.error?.reason : item.result;
}

function csvRow(item: InventoryItem): (string | undefined)[] {
  return [...fieldsOf(item), item.result, item.error?.message];
}

/** One table for all of them, in which a server that failed has a row too. */
function fleetCsv(answers: readonly Answer<Inventory>[]): string {
  const rows = answers.flatMap(({ server, report, failure }) =>
    report
      ? report.json.map((item) => [server, ...csvRow(item)])
      : [[server, ...FIELDS.map(() => undefined), "failed", failure]],
  );
  return csv(["server", ...CSV_HEADING], rows);
}

async function read(client: Client, path: string | undefined, asCsv: boolean): Promise<Inventory> {
  const items = await client.inventory(path);
  const rows = items.map((item) => [...fieldsOf(item), noteOf(item)]);
  const faults = items.filter(({ result }) => result === "failed").map((item) => `  ${item.path}: ${why(item)}`);
  // An alias is no path in the tree. It stands for its device.
  const tree = await client.tree(path).catch((error: unknown) => {
    if (items.length === 1) return undefined;
    throw error;
  });
  return {
    json: items,
    text: asCsv ? csv(CSV_HEADING, items.map(csvRow)) : table(HEADING, rows),
    note: tree && passedOver(tree),
    failure: faults.length > 0 ? [`${count(faults.length, "device")} failed:`, ...faults].join("\n") : undefined,
  };
}

export function inventoryCommand(program: Command): void {
  const command = define(
    program,
    "inventory [path]",
    "List what each FRU, memory module, supply and transceiver says that it is. The exit status is 1 if any cannot be read.",
    ["inventory", "inventory --server bmc1,bmc2 --csv > fleet.csv"],
  ).option("--csv", "print CSV, with an apostrophe before whatever a spreadsheet would not keep as text");
  command.action(async (path: string | undefined) => {
    const options = command.optsWithGlobals<GlobalOptions & { readonly csv?: true }>();
    if (options.csv && options.json) throw new UsageError("give either --csv or --json");
    await askServers(options, (client) => read(client, path, options.csv ?? false), options.csv && fleetCsv);
  });
}
