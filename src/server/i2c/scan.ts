import { type Address, isReserved, toAddress } from "../../common/address.js";
import { BuswayError } from "../../common/errors.js";
import type { ScanProbe, ScanResult } from "../../common/names.js";
import { probeFor } from "./protocol/probe.js";
import { smbus } from "./protocol/smbus.js";
import { supports } from "./protocol/translate.js";
import type { Transaction } from "./transaction/transaction.js";
import { reached } from "./tree/addresses.js";
import { suppliesOf } from "./tree/supply.js";
import type { Device, Port } from "./tree/tree.js";

/** Each can take a second. One may be a slow device; more is a stuck bus. */
const MAX_TIMEOUTS = 2;
/** Fewer answers than this could all be real. */
const SUSPICIOUSLY_MANY = 16;

export interface ScanOptions {
  readonly first: number;
  readonly last: number;
  readonly probe: ScanProbe | undefined;
  readonly allowReserved: boolean;
}

interface Answer {
  readonly result: ScanResult;
  readonly error?: BuswayError;
}

export interface ScanEntry extends Answer {
  readonly address: Address;
  readonly upstream: boolean;
  readonly device: Device | undefined;
}

/** What a probe's failure says of its address. Undefined if it says nothing. */
function answerFor(port: Port, error: BuswayError): Answer | undefined {
  if (error.hop !== undefined) {
    if (port.route.some(({ mux }) => mux?.device.path === error.hop)) return undefined;
    // What is behind a mux that never closes is always in the way, which is no fault.
    const byDesign = port.route.some(({ muxes }) =>
      [...muxes].some((mux) => mux.spec.alwaysOpen && mux.device.path === error.hop),
    );
    return byDesign ? { result: "skipped" } : { result: "error", error };
  }
  switch (error.reason) {
    case "ADDRESS_NACK":
      return { result: "absent" };
    case "KERNEL_OWNED":
      return { result: "kernel-owned" };
    case "UNSUPPORTED":
    case "PERMISSION_DENIED":
    case "RESERVED":
    case "POWERED_OFF":
      return { result: "skipped" };
    case "BUS_TIMEOUT":
    case "ARBITRATION_LOST":
    case "PROTOCOL_ERROR":
    case "IO_ERROR":
    case "DATA_NACK":
      return { result: "error", error };
    default:
      return undefined;
  }
}

/** Throws if the path to the port failed, as that says nothing about the address. */
async function probe(transaction: Transaction, port: Port, address: Address, chosen?: ScanProbe): Promise<Answer> {
  const protocol = chosen ?? probeFor(port.controller.backend.capabilities, address);
  if (!protocol) return { result: "skipped" };
  try {
    const transfer = smbus(address, protocol);
    await transaction.io({ port, transfer, intent: "probe", repeatable: true, allowReserved: isReserved(address) });
    return { result: "found" };
  } catch (error) {
    const answer = error instanceof BuswayError ? answerFor(port, error) : undefined;
    if (answer) return answer;
    throw error;
  }
}

type Ask = (port: Port, address: Address) => Promise<Answer>;

/** Probes until the bus seems stuck. */
function asker(transaction: Transaction, { path }: Port, chosen: ScanProbe | undefined): Ask {
  let timeouts = 0;
  return async (port, address) => {
    const answer = await probe(transaction, port, address, chosen);
    const { error } = answer;
    if (error?.reason === "BUS_TIMEOUT" && (error.hop !== undefined || ++timeouts >= MAX_TIMEOUTS))
      throw error.with({ path, message: `gave up the scan of ${path}, as the bus seems stuck: ${error.message}` });
    return answer;
  };
}

async function entryFor(ask: Ask, port: Port, address: Address, options: ScanOptions): Promise<ScanEntry> {
  const [device] = reached(port, address);
  let answer: Answer;
  if (isReserved(address) && !options.allowReserved) answer = { result: "reserved" };
  else if (address < options.first || address > options.last) answer = { result: "skipped" };
  else answer = await ask(port, address);
  const answered = answer.result === "found" || answer.result === "kernel-owned";
  return { ...answer, address, device, upstream: answered && device !== undefined && device.port !== port };
}

/** What still answers with the port disconnected is upstream, whatever is declared. */
async function markUpstream(ask: Ask, { mux }: Port, entries: ScanEntry[]): Promise<void> {
  if (!mux || mux.spec.alwaysOpen) return;
  for (const [index, entry] of entries.entries()) {
    if (entry.result !== "found" || entry.upstream) continue;
    entries[index] = { ...entry, upstream: (await ask(mux.device.port, entry.address)).result === "found" };
  }
}

export async function scan(
  transaction: Transaction,
  port: Port,
  options: ScanOptions,
): Promise<{ entries: ScanEntry[]; everythingAnswers: boolean }> {
  const { controller, path } = port;
  controller.tree.fence.keeper?.checkUse(transaction.caller, port, "write");
  if (port.mux) await transaction.checkPower(suppliesOf(port.mux.device));
  const probes: ScanProbe[] = options.probe ? [options.probe] : ["quick-write", "receive-byte"];
  if (!probes.some((protocol) => supports(controller.backend.capabilities, protocol)))
    throw new BuswayError("UNSUPPORTED", `${controller.name} cannot send ${probes.join(" or ")}`, { path });

  // A scan expects NACKs, so it would take a mux that has lost power for an empty port.
  controller.sequencer.doubtMuxes();
  const ask = asker(transaction, port, options.probe);
  const entries: ScanEntry[] = [];
  for (let value = 0; value <= 0x7f; value++) entries.push(await entryFor(ask, port, toAddress(value), options));

  const probed = entries.filter(({ result }) => result === "found" || result === "absent" || result === "error");
  const failure = probed.every(({ error }) => error) && probed[0]?.error;
  if (failure) throw failure.with({ path, message: `no probe of ${path} worked: ${failure.message}` });
  const everythingAnswers = probed.length >= SUSPICIOUSLY_MANY && probed.every(({ result }) => result === "found");
  if (!everythingAnswers) await markUpstream(ask, port, entries);
  return { entries, everythingAnswers };
}

/** Lets one probe through to a quarantined port. A NACK will do: it shows that the bus did not hang. */
export async function retryPort(transaction: Transaction, port: Port): Promise<void> {
  port.controller.tree.fence.keeper?.checkUse(transaction.caller, port, "write");
  const { isolation } = port.quarantine;
  if (!isolation) return;
  isolation.retryAt = 0;
  const [address = toAddress(0x08)] = [...port.devices.values(), port.mux?.device].flatMap(
    (device) => device?.address ?? [],
  );
  const { error } = await probe(transaction, port, address);
  if (error) throw error.with({ path: port.path, message: `${port.path} stays in quarantine: ${error.message}` });
}
