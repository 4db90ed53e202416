/** The answers to address queries and scans, as plain objects. */
import { decodeError } from "../../common/error-message.js";
import type { BuswayError } from "../../common/errors.js";
import {
  type AddressSource,
  type AddressUse,
  addressSources,
  addressUses,
  type ScanProbe,
  type ScanResult,
  scanResults,
} from "../../common/names.js";
import type * as pb from "../../gen/busway/v1/address_pb.js";
import type { CallOptions } from "../transport/call-options.js";
import { present } from "./answers.js";
import { type DeviceAddress, type DeviceInfo, decodeAddress, decodeDevice } from "./tree.js";

/** An address that is taken, as seen from a port. */
export interface AddressMapEntry {
  /** Without the read/write bit. */
  readonly address: number;
  /** It is a 10-bit address, which is another space than the 7-bit ones. */
  readonly tenBit: boolean;
  /** Where the devices that have it are. */
  readonly use: AddressUse;
  /** How many devices have it. */
  readonly count: number;
  /** For `local` and `upstream`, the device that has it. */
  readonly device?: string;
  /** For `shared`, the driver whose devices share it. */
  readonly driver?: string;
}

/** A device that has an address. */
export interface AddressHolder {
  /** The device. */
  readonly device: DeviceInfo;
  /** Where it is, as seen from the port. */
  readonly use: AddressUse;
  /** Why it has the address. */
  readonly source: AddressSource;
}

/** Whether a part could be added at a path. */
export interface Placement {
  /** Nothing is in the way. */
  readonly fits: boolean;
  /** The addresses that the part would take. */
  readonly addresses: readonly DeviceAddress[];
  /** All that is in the way, each as the error that `addDevice` would give for it. */
  readonly obstacles: readonly BuswayError[];
}

/** Which addresses to probe, and how. */
export interface ScanOptions extends CallOptions {
  /** The lowest address to probe. The default is the lowest there is. */
  readonly first?: number | undefined;
  /** The highest address to probe. The default is the highest there is. */
  readonly last?: number | undefined;
  /** The default is chosen by address, as i2cdetect does. */
  readonly probe?: ScanProbe | undefined;
  /** Probe the addresses that I2C reserves too. */
  readonly allowReserved?: boolean | undefined;
}

/** What a scan learned about one address. */
export interface ScanEntry {
  /** A 7-bit address. */
  readonly address: number;
  /** Whether it answered, or why it was not probed. */
  readonly result: ScanResult;
  /** The answer comes from upstream of the port. */
  readonly upstream: boolean;
  /** The device that is declared at the address, on the port or upstream. */
  readonly device?: string;
  /** It was found on a bus where everything answers, which is what a data line held low looks like. */
  readonly suspect?: true;
  /** The failure, when the result is `error`. */
  readonly error?: BuswayError;
}

export function decodeMapEntry({ address, use, count, device, driver }: pb.AddressMapEntry): AddressMapEntry {
  const { value, tenBit } = present(address);
  return {
    address: value,
    tenBit,
    use: present(addressUses.name(use)),
    count,
    ...(device && { device }),
    ...(driver && { driver }),
  };
}

export function decodeHolder({ device, use, source }: pb.AddressHolder): AddressHolder {
  return {
    device: decodeDevice(device),
    use: present(addressUses.name(use)),
    source: addressSources.name(source) ?? "claimed",
  };
}

export function decodePlacement({ fits, addresses, obstacles }: pb.CheckPlacementResponse): Placement {
  return { fits, addresses: addresses.map(decodeAddress), obstacles: obstacles.map(decodeError) };
}

export function decodeScan({ entries, everythingAnswers }: pb.ScanResponse): ScanEntry[] {
  return entries.map(({ address, result: code, upstream, device, error }) => {
    const result = scanResults.name(code) ?? "skipped";
    return {
      address,
      result,
      upstream,
      ...(device && { device }),
      ...(everythingAnswers && result === "found" && { suspect: true }),
      ...(error && { error: decodeError(error) }),
    };
  });
}
