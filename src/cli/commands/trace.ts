import { closeSync, openSync, writeFileSync } from "node:fs";
import type { Command } from "commander";
import type { Client, TraceEvent, TransferRecord } from "../../client/index.js";
import { invalid } from "../../common/errors.js";
import { causeOf } from "../../common/files.js";
import { count, printable } from "../../common/text.js";
import { define, query, untilInterrupted } from "../command.js";
import type { GlobalOptions } from "../input/global-options.js";
import { parseNumber, UsageError } from "../input/operands.js";
import { PCAP_HEADER, pcapPackets } from "../output/pcap.js";
import type { Report } from "../output/report.js";
import { addressText, paint, print, toJson, warn } from "../output/terminal.js";

interface Options extends GlobalOptions {
  readonly pcap?: string;
  readonly failures?: true;
  readonly count?: number;
}

const SHOWN_BYTES = 32;

function line({ time, durationUs, path, tenant, client, mux, messages, result }: TransferRecord): string {
  const traffic = messages.map((message) => {
    const { read, data } = message;
    const bytes = Buffer.from(data.subarray(0, SHOWN_BYTES)).toString("hex");
    // A read that failed brought no bytes, and how many it wanted is not known.
    return `${read ? `r${data.length || ""}` : `w${data.length}`}@${addressText(message)}${bytes && ` ${bytes}`}${data.length > SHOWN_BYTES ? "…" : ""}`;
  });
  const text = printable(
    [
      time.toISOString(),
      tenant || client || "-",
      path,
      ...(mux ? ["mux"] : []),
      ...traffic,
      result,
      `${durationUs}µs`,
    ].join("  "),
  );
  if (result !== "ok") return paint("red", text);
  return mux ? paint("dim", text) : text;
}

/** Each packet is written as it comes, so the file is whole however the command ends. */
function openCapture(file: string): { add(record: TransferRecord): void; close(): void } {
  const controllers: string[] = [];
  try {
    const descriptor = openSync(file, "w");
    writeFileSync(descriptor, PCAP_HEADER);
    const add = (record: TransferRecord): void => {
      const [controller = ""] = record.path.split("/");
      if (!controllers.includes(controller)) controllers.push(controller);
      // i2c3 is bus 3. Any other controller is numbered down from the highest.
      const bus = /^i2c(\d\d?)$/.exec(controller)?.[1] ?? 127 - controllers.indexOf(controller);
      writeFileSync(descriptor, pcapPackets(record, Number(bus)));
    };
    return { add, close: () => closeSync(descriptor) };
  } catch (error) {
    throw invalid(`cannot write ${printable(file)}: ${causeOf(error)}`);
  }
}

function showEvent(event: TraceEvent, { json }: Options): void {
  if (json) print(toJson(event));
  else if (event.kind === "transfer") print(line(event));
  if (event.kind === "lost") warn(`${count(event.count, "transfer")} went by too fast to be shown`);
}

async function follow(client: Client, path: string | undefined, options: Options, signal: AbortSignal): Promise<void> {
  let capture: ReturnType<typeof openCapture> | undefined;
  let seen = 0;
  try {
    for await (const event of client.trace(path, { signal })) {
      if (event.kind === "started") {
        // Not before, so that a wrong path does not cost an earlier capture.
        if (options.pcap !== undefined) capture = openCapture(options.pcap);
        warn("tracing; interrupt to stop");
        continue;
      }
      showEvent(event, options);
      if (event.kind === "lost") continue;
      capture?.add(event);
      if (++seen === options.count) return;
    }
  } finally {
    capture?.close();
  }
}

async function trace(client: Client, [path]: readonly string[], options: Options): Promise<Report | undefined> {
  if (options.failures) {
    if (options.pcap !== undefined) throw new UsageError("--pcap is for live traffic, not --failures");
    const records = (await client.failures(path)).slice(-(options.count ?? 0));
    return { json: records, text: records.map(line).join("\n") };
  }
  await untilInterrupted((signal) => follow(client, path, options, signal));
  return undefined;
}

export function traceCommand(program: Command): void {
  query(
    define(program, "trace [path]", "Show the traffic on the wire until interrupted, or the recent failures.", [
      "trace i2c1 --pcap i2c1.pcap",
      "trace --failures",
    ])
      .option("--pcap <file>", "also write a capture that Wireshark opens")
      .option("--failures", "show the recent failures, and exit")
      .option("-c, --count <number>", "stop after this many transfers", (text) =>
        parseNumber("the count", text, 1, 2 ** 31),
      ),
    trace,
    ({ failures }) => !failures,
  );
}
