/** How decoded FRU and SPD data is laid out. */
import type {
  FruBoard,
  FruContents,
  FruValue,
  IdentityData,
  MakerCode,
  SpdContents,
} from "../../common/decode/index.js";
import { count, hex } from "../../common/text.js";
import { type Cell, digits } from "./terminal.js";

export type Fact = readonly [string, Cell];

function valueText(value: FruValue | number | undefined): Cell {
  return value instanceof Uint8Array ? `${[...value].map((byte) => digits(byte)).join(" ")} (binary)` : value;
}

function areaFacts(
  area: string,
  custom: readonly FruValue[] = [],
  fields: Record<string, FruValue | undefined>,
): Fact[] {
  return [...Object.entries(fields), ...custom.map((value, index) => [`custom ${index + 1}`, value] as const)].map(
    ([name, value]) => [`${area} ${name}`, valueText(value)],
  );
}

function dateText({ manufactured, manufacturedIfWrapped }: FruBoard): string | undefined {
  const [date, later] = [manufactured, manufacturedIfWrapped].map((one) =>
    one?.toISOString().replace(/T(\d\d:\d\d).*/, " $1 UTC"),
  );
  return later ? `${date} (or ${later}: the date may have wrapped)` : date;
}

function fieldFacts(format: string, data: IdentityData | undefined): Fact[] {
  if (!data) return [];
  return [
    ["Format", `${format}, version ${data.version}`],
    ...data.fields.map(({ name, value }): Fact => [name, valueText(value)]),
  ];
}

export function fruFacts({ chassis, board, product, internalUse, records = [], onie, fboss }: FruContents): Fact[] {
  return [
    ...areaFacts("Chassis", chassis?.custom, {
      type: chassis && hex(chassis.type),
      "part number": chassis?.partNumber,
      "serial number": chassis?.serialNumber,
    }),
    ...areaFacts("Board", board?.custom, {
      manufacturer: board?.manufacturer,
      "product name": board?.productName,
      "part number": board?.partNumber,
      "serial number": board?.serialNumber,
      manufactured: board && dateText(board),
      "file ID": board?.fileId,
    }),
    ...areaFacts("Product", product?.custom, {
      manufacturer: product?.manufacturer,
      name: product?.name,
      "part number": product?.partNumber,
      version: product?.version,
      "serial number": product?.serialNumber,
      "asset tag": product?.assetTag,
      "file ID": product?.fileId,
    }),
    ["Internal use area", internalUse && `at ${hex(internalUse.offset)}`],
    ...records.map(({ type, data }): Fact => ["Record", `type ${hex(type)}, ${count(data.length, "byte")}`]),
    ...fieldFacts("ONIE TlvInfo", onie),
    ...fieldFacts("Meta FBOSS", fboss),
  ];
}

function makerText(maker: MakerCode | undefined): string | undefined {
  const place = maker && `JEP106 bank ${maker.bank}, code ${hex(maker.code)}`;
  return maker?.name ? `${maker.name} (${place})` : place;
}

export function spdFacts({ module, manufacturing = {} }: SpdContents): Fact[] {
  if (!module) return [];
  const { type, form, sizeMiB, speedMTs, ranks, deviceWidth, busWidth, eccBits } = module;
  const { maker, dramMaker, partNumber, serialNumber, date } = manufacturing;
  return [
    ["Type", form ? `${type} ${form}` : type],
    ["Size", sizeMiB && (sizeMiB % 1024 === 0 ? `${sizeMiB / 1024} GiB` : `${sizeMiB} MiB`)],
    ["Speed", speedMTs && `${speedMTs} MT/s`],
    ["Ranks", deviceWidth ? `${ranks}, of x${deviceWidth} DRAMs` : ranks],
    ["Width", busWidth && `${busWidth} bits${eccBits ? `, and ${eccBits} for ECC` : ""}`],
    ["Maker", makerText(maker)],
    ["DRAM maker", makerText(dramMaker)],
    ["Part number", partNumber],
    ["Serial number", serialNumber],
    ["Manufactured", date && `${date.year}, week ${date.week}`],
  ];
}
