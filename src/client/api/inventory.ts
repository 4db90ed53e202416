/** An inventory, as plain objects. */
import { decodeError } from "../../common/error-message.js";
import type { BuswayError } from "../../common/errors.js";
import {
  type InventoryKind,
  type InventoryResult,
  inventoryKinds,
  inventoryResults,
  type Nameplate,
  nameplate,
} from "../../common/inventory.js";
import type * as pb from "../../gen/busway/v1/inventory_pb.js";

/** What one device says that it is. Control characters in its text are escaped. */
export interface InventoryItem extends Nameplate {
  /** The device's path. */
  readonly path: string;
  /** Its label, if it has one. */
  readonly label?: string;
  /** What sort of thing it is. */
  readonly kind: InventoryKind;
  /** What became of reading it. */
  readonly result: InventoryResult;
  /** Why it is not `identified`. A damaged image has this beside the fields that passed their checks. */
  readonly error?: BuswayError;
}

export function decodeItem(item: pb.InventoryItem): InventoryItem {
  const { path, label, kind, result, error } = item;
  return {
    path,
    ...(label && { label }),
    kind: inventoryKinds.name(kind) ?? "fru",
    result: inventoryResults.name(result) ?? "failed",
    ...nameplate(item),
    ...(error && { error: decodeError(error) }),
  };
}
