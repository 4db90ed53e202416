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

export interface AddressMapEntry {
  readonly address: number;
  readonly tenBit: boolean;
  readonly use: AddressUse;
  /** How many devices have it. */
  readonly count: number;
  /** For `local` and `upstream`, the device that has it. */
  readonly device?: string;
  /** For `shared`, the driver whose devices share it. */
  readonly driver?: string;
}

export interface AddressHolder {
  readonly device: DeviceInfo;
  readonly use: AddressUse;
  readonly source: AddressSource;
}

export interface Placement {
  readonly fits: boolean;
  /** The addresses that the part would take. */
  readonly addresses: readonly DeviceAddress[];
  readonly obstacles: readonly BuswayError[];
}

export interface ScanOptions extends CallOptions {
  readonly first?: number | undefined;
  readonly last?: number | undefined;
  /** The default is chosen by address, as i2cdetect does. */
  readonly probe?: ScanProbe | undefined;
  readonly allowReserved?: boolean | undefined;
}

export interface ScanEntry {
  readonly address: number;
  readonly result: ScanResult;
  /** The answer comes from upstream of the port. */
  readonly upstream: boolean;
  /** The device that is declared at the address, on the port or upstream. */
  readonly device?: string;
  /** It was found on a bus where everything answers, which is what a data line held low looks like. */
  readonly suspect?: true;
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
