import type { Command } from "commander";
import type { AddressMapEntry, Client, ScanEntry, ScanProbe } from "../../client/index.js";
import { isReserved, toAddress } from "../../common/address.js";
import { hex, printable } from "../../common/text.js";
import { action, define, query } from "../command.js";
import { parseNumber, UsageError } from "../input/operands.js";
import type { Report } from "../output/report.js";
import { addressText, digits, grid, paint, table } from "../output/terminal.js";

const MAP_LEGEND = "@ local   ^ upstream   v downstream, with a count   S shared   - free   blank: reserved";
const SCAN_LEGEND = "NN found   NN^ answers from upstream   UU kernel-owned   -- absent   XX error   blank: not probed";

function mapCell(address: number, entry: AddressMapEntry | undefined): string {
  switch (entry?.use) {
    case undefined:
      return isReserved(toAddress(address)) ? "   " : " - ";
    case "local":
      return paint("green", " @ ");
    case "upstream":
      return paint("yellow", " ^ ");
    case "shared":
      return paint("cyan", " S ");
    case "downstream":
      return `${entry.count > 9 ? "+" : entry.count}v `;
  }
}

async function showMap(client: Client, path: string): Promise<Report> {
  const entries = await client.addresses(path);
  const picture = grid((address) =>
    mapCell(
      address,
      entries.find((entry) => entry.address === address && !entry.tenBit),
    ),
  );
  const rows = entries.map((entry) => [
    addressText(entry),
    entry.use,
    entry.count,
    entry.device ?? (entry.driver && `driver ${entry.driver}`),
  ]);
  return {
    json: entries,
    text: [picture, MAP_LEGEND, table(["ADDRESS", "USE", "COUNT", "HELD BY"], rows)].join("\n\n"),
  };
}

async function showHolders(client: Client, path: string): Promise<Report> {
  const holders = await client.addressHolders(path);
  const rows = holders.map(({ device, use, source }) => [device.path, device.part, device.label, use, source]);
  return {
    json: holders,
    text: rows.length > 0 ? table(["DEVICE", "PART", "LABEL", "USE", "SOURCE"], rows) : printable(`${path} is free`),
  };
}

function scanCell(entry: ScanEntry | undefined, plain: boolean): string {
  const mark = entry?.upstream && !plain ? "^" : " ";
  switch (entry?.result) {
    case "found":
      return paint("green", digits(entry.address)) + mark;
    case "kernel-owned":
      return paint("yellow", "UU") + mark;
    case "absent":
      return "-- ";
    case "error":
      return paint("red", "XX ");
    default:
      return "   ";
  }
}

interface ScanFlags {
  readonly yes?: true;
  readonly all?: true;
  readonly quick?: true;
  readonly read?: true;
}

function probeOf({ quick, read }: ScanFlags): ScanProbe | undefined {
  if (quick && read) throw new UsageError("give either -q or -r, not both");
  if (quick) return "quick-write";
  return read ? "receive-byte" : undefined;
}

async function scan(client: Client, [path = "", first, last]: readonly string[], options: ScanFlags): Promise<Report> {
  const probe = probeOf(options);
  const from = first === undefined ? 0 : parseNumber("the first address", first, 0, 0x7f);
  const entries = await client.scan(path, {
    first: from,
    last: first === undefined ? 0x7f : parseNumber("the last address", last, from, 0x7f),
    probe,
    allowReserved: options.all,
  });
  const picture = grid((address) => scanCell(entries[address], options.yes === true));
  const faults = entries.flatMap(({ address, error }) => (error ? `${hex(address)}: ${error.message}` : []));
  if (entries.some(({ suspect }) => suspect))
    faults.push("every address answered, so the data line is probably held low; do not trust this scan");
  return {
    json: entries,
    text: options.yes ? picture : `${picture}\n\n${SCAN_LEGEND}`,
    failure: faults.join("\n") || undefined,
  };
}

export function addressCommands(program: Command): void {
  query(
    define(
      program,
      "map <port> [address]",
      "Show which addresses are taken on a port, or who holds one. Nothing is sent.",
      ["map i2c1/0", "map i2c1/0 0x48"],
    ),
    (client, [path = "", address]) =>
      address === undefined ? showMap(client, path) : showHolders(client, `${path}/${address}`),
  );

  action<ScanFlags>(
    define(program, "scan <port> [first] [last]", "Probe a port, as i2cdetect does. A probe can upset some parts.", [
      "scan i2c1/0/0x72/1",
      "scan -y i2c1 0x50 0x57",
    ])
      .option("-y, --yes", "print exactly what i2cdetect does: no marks and no legend")
      .option("-a, --all", "probe reserved addresses too")
      .option("-q, --quick", "probe with quick writes everywhere")
      .option("-r, --read", "probe with reads everywhere"),
    scan,
  );
}
