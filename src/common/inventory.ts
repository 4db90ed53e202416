/** What the server and the SDK share of an inventory. */
import { InventoryKind as KindEnum, InventoryResult as ResultEnum } from "../gen/busway/v1/inventory_pb.js";
import { enumNames, type NameOf } from "./enums.js";

/** What sort of thing an item of an inventory is. */
export type InventoryKind = NameOf<typeof KindEnum>;
export const inventoryKinds = enumNames(KindEnum);

/** What became of reading an item of an inventory. Only `failed` is a fault. */
export type InventoryResult = NameOf<typeof ResultEnum>;
export const inventoryResults = enumNames(ResultEnum);

/** What a part says that it is. A field that it does not give is left out. */
export interface Nameplate {
  /** Who made it. */
  readonly maker?: string;
  /** Its maker's name for it. For a memory module, its size, speed and form. */
  readonly model?: string;
  /** Its maker's part number. */
  readonly partNumber?: string;
  /** Its serial number. */
  readonly serial?: string;
  /** Its revision. */
  readonly revision?: string;
}

/** Where nothing was ever stored, a memory has all ones, which Latin-1 reads as this letter. */
const UNWRITTEN = /^[\xff ]*$/;

/** Without the fields that are missing, empty or unwritten. */
export function nameplate(given: { readonly [Key in keyof Nameplate]?: string | undefined }): Nameplate {
  const { maker, model, partNumber, serial, revision } = given;
  const fields = Object.entries({ maker, model, partNumber, serial, revision });
  return Object.fromEntries(fields.filter(([, text = ""]) => !UNWRITTEN.test(text)));
}
