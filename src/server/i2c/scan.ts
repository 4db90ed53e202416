import { type Address, isReserved, toAddress } from "../../common/address.js";
import { BuswayError } from "../../common/errors.js";
import type { ScanProbe, ScanResult, SmbusProtocol } from "../../common/names.js";
import { smbus } from "./protocol/smbus.js";
import { supports } from "./protocol/translate.js";
import type { Transaction } from "./transaction/transaction.js";
import { reached } from "./tree/addresses.js";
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

/** A write can corrupt some EEPROMs and move an SPD's page; a read can hang a write-only part. */
export function defaultProbe(address: Address): ScanProbe {
  return (address >= 0x30 && address <= 0x37) || (address >= 0x50 && address <= 0x5f) ? "receive-byte" : "quick-write";
}

/** Throws if the path to the port failed, as that says nothing about the address. */
export async function probe(
  transaction: Transaction,
  port: Port,
  address: Address,
  protocol: SmbusProtocol,
): Promise<Answer> {
  try {
    await transaction.io({
      port,
      transfer: smbus(address, protocol),
      intent: "probe",
      allowReserved: isReserved(address),
    });
    return { result: "found" };
  } catch (error) {
    if (!(error instanceof BuswayError) || port.route.some(({ mux }) => mux && mux.device.path === error.hop))
      throw error;
    // What is behind a mux that never closes is always in the way, which is no fault.
    const byDesign = port.route.some(({ muxes }) =>
      [...muxes].some((mux) => mux.spec.alwaysOpen && mux.device.path === error.hop),
    );
    if (error.hop !== undefined) return byDesign ? { result: "skipped" } : { result: "error", error };
    switch (error.reason) {
      case "ADDRESS_NACK":
        return { result: "absent" };
      case "KERNEL_OWNED":
        return { result: "kernel-owned" };
      case "UNSUPPORTED":
      case "PERMISSION_DENIED":
        return { result: "skipped" };
      case "BUS_TIMEOUT":
      case "ARBITRATION_LOST":
      case "PROTOCOL_ERROR":
      case "IO_ERROR":
      case "DATA_NACK":
        return { result: "error", error };
      default:
        throw error;
    }
  }
}

export async function scan(
  transaction: Transaction,
  port: Port,
  options: ScanOptions,
): Promise<{ entries: ScanEntry[]; everythingAnswers: boolean }> {
  const { capabilities } = port.controller.backend;
  const probes: ScanProbe[] = options.probe ? [options.probe] : ["quick-write", "receive-byte"];
  if (!probes.some((protocol) => supports(capabilities, protocol))) {
    throw new BuswayError("UNSUPPORTED", `${port.controller.name} cannot send ${probes.join(" or ")}`, {
      path: port.path,
    });
  }

  let timeouts = 0;
  const ask = async (on: Port, address: Address): Promise<Answer> => {
    const answer = await probe(transaction, on, address, options.probe ?? defaultProbe(address));
    if (answer.error?.reason === "BUS_TIMEOUT" && (answer.error.hop !== undefined || ++timeouts >= MAX_TIMEOUTS)) {
      throw answer.error.with({
        path: port.path,
        message: `gave up the scan of ${port.path}, as the bus seems stuck: ${answer.error.message}`,
      });
    }
    return answer;
  };

  const entries: ScanEntry[] = [];
  for (let value = 0; value <= 0x7f; value++) {
    const address = toAddress(value);
    const [device] = reached(port, address);
    let answer: Answer = { result: "reserved" };
    if (options.allowReserved || !isReserved(address)) {
      answer = value < options.first || value > options.last ? { result: "skipped" } : await ask(port, address);
    }
    const answered = answer.result === "found" || answer.result === "kernel-owned";
    entries.push({ ...answer, address, device, upstream: answered && device !== undefined && device.port !== port });
  }

  const probed = entries.filter(({ result }) => result === "found" || result === "absent" || result === "error");
  const failure = probed.every(({ error }) => error) && probed[0]?.error;
  if (failure) throw failure.with({ path: port.path, message: `no probe of ${port.path} worked: ${failure.message}` });
  const everythingAnswers = probed.length >= SUSPICIOUSLY_MANY && probed.every(({ result }) => result === "found");

  // What still answers with the port disconnected is upstream, whatever is declared.
  const parent = port.mux?.device.port;
  if (parent && !port.mux?.spec.alwaysOpen && !everythingAnswers) {
    for (const [index, entry] of entries.entries()) {
      if (entry.result !== "found" || entry.upstream) continue;
      entries[index] = { ...entry, upstream: (await ask(parent, entry.address)).result === "found" };
    }
  }
  return { entries, everythingAnswers };
}

/** Lets one probe through to a quarantined port. A NACK will do: it shows that the bus did not hang. */
export async function retryPort(transaction: Transaction, port: Port): Promise<void> {
  const { isolation } = port.quarantine;
  if (!isolation) return;
  isolation.retryAt = 0;
  const [address = toAddress(0x08)] = [...port.devices.values(), port.mux?.device].flatMap(
    (device) => device?.address ?? [],
  );
  const { error } = await probe(transaction, port, address, defaultProbe(address));
  if (error) throw error.with({ path: port.path, message: `${port.path} stays in quarantine: ${error.message}` });
}
