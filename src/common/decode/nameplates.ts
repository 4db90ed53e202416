/** The few fields of a decoded image that say what a part is. */
import { type Nameplate, nameplate } from "../inventory.js";
import { hex } from "../text.js";
import type { IdentityData, IdentityField } from "./fields.js";
import type { FruContents } from "./fru.js";
import { isBlank } from "./image.js";
import type { SpdContents } from "./spd.js";
import type { SpdModule } from "./spd-module.js";

type Value = IdentityField["value"] | undefined;

function textOf(value: Value): string | undefined {
  if (!(value instanceof Uint8Array)) return value?.toString().trim();
  return isBlank(value) ? undefined : `0x${Buffer.from(value).toString("hex")}`;
}

function plateOf(values: { readonly [Key in keyof Nameplate]?: Value }): Nameplate {
  return nameplate(Object.fromEntries(Object.entries(values).map(([key, value]) => [key, textOf(value)])));
}

/** Each field is the first of its names that the data has. */
function fromFields(data: IdentityData | undefined, names: Record<keyof Nameplate, readonly string[]>): Nameplate {
  const first = (wanted: readonly string[]): Value =>
    wanted.map((name) => data?.fields.find((field) => field.name === name)).find(Boolean)?.value;
  return plateOf(Object.fromEntries(Object.entries(names).map(([key, wanted]) => [key, first(wanted)])));
}

/**
 * IPMI's areas describe different things, so their fields are never mixed: a board's serial number would be wrong
 * beside a product's name. The first that has a serial number is taken, or else the first that has anything.
 */
export function fruNameplate({ product, board, chassis, onie, fboss }: FruContents): Nameplate {
  const plates = [
    plateOf({
      maker: product?.manufacturer,
      model: product?.name,
      partNumber: product?.partNumber,
      serial: product?.serialNumber,
      revision: product?.version,
    }),
    plateOf({
      maker: board?.manufacturer,
      model: board?.productName,
      partNumber: board?.partNumber,
      serial: board?.serialNumber,
    }),
    plateOf({ partNumber: chassis?.partNumber, serial: chassis?.serialNumber }),
    fromFields(onie, {
      maker: ["Manufacturer", "Vendor"],
      model: ["Product name"],
      partNumber: ["Part number"],
      serial: ["Serial number"],
      revision: ["Label revision", "Device version"],
    }),
    fromFields(fboss, {
      maker: ["System manufacturer"],
      model: ["Product name"],
      partNumber: ["Product part number"],
      serial: ["Product serial number"],
      revision: ["Product version"],
    }),
  ];
  return plates.find(({ serial }) => serial) ?? plates.find((plate) => Object.keys(plate).length > 0) ?? {};
}

/** Where the module's revision code starts and ends. It follows the part number. */
const REVISION_CODE = { DDR3: [146, 148], DDR4: [349, 350], DDR5: [551, 552] } as const;

/** No generation has anything of its nameplate beyond this. */
export const SPD_NAMEPLATE_BYTES = 576;

/** Such as `32 GiB DDR4-3200 RDIMM`. */
function describeModule({ type, form, sizeMiB, speedMTs }: SpdModule): string {
  const size = sizeMiB && (sizeMiB % 1024 === 0 ? `${sizeMiB / 1024} GiB` : `${sizeMiB} MiB`);
  return [size, speedMTs ? `${type}-${speedMTs}` : type, form].filter(Boolean).join(" ");
}

/** @param image What the contents were decoded from. */
export function spdNameplate({ module, manufacturing = {} }: SpdContents, image: Uint8Array): Nameplate {
  if (!module) return {};
  const { maker, partNumber, serialNumber } = manufacturing;
  return plateOf({
    maker: maker && (maker.name ?? `JEP106 bank ${maker.bank}, code ${hex(maker.code)}`),
    model: describeModule(module),
    partNumber,
    serial: serialNumber,
    // The code has no form to be held to, so the part number beside it vouches for it.
    revision: partNumber && image.subarray(...REVISION_CODE[module.type]),
  });
}
