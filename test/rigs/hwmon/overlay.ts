/** Writes a chip as the device tree overlay that `adapter.c` applies. */
import { banksOf, type Chip, EVERY_PAGE, type Properties } from "./chip.js";

export interface Question {
  /** The part's name as Linux has it: `adm1278`, and not its module's, `adm1275`. */
  readonly driver: string;
  readonly address: number;
  readonly chip: Chip;
  /** Its node. With none, the driver's defaults apply. */
  readonly properties?: Properties | undefined;
}

/** As in `chip.h`. */
const [NACK, LONGEST] = [0x100, 35];

const word = (value: number): number[] => [value & 0xff, value >> 8];

/** `struct chip`. */
function table({ address, chip }: Question): Buffer {
  const banks = banksOf(chip);
  const common = banks.get(EVERY_PAGE);
  for (const alias of Object.keys(chip.writtenTo ?? {}).map(Number)) common?.set(alias, common.get(alias) ?? []);
  const rows = [...banks].flatMap(([page, bank]) =>
    [...bank].map(([command, bytes]) => [
      ...word(page),
      command,
      chip.writtenTo?.[command] ?? command,
      bytes.length,
      ...bytes,
      ...Array(LONGEST - bytes.length).fill(0),
    ]),
  );
  const flags = [chip.pages, chip.increments, chip.pec].map((flag) => (flag ? 1 : 0));
  const [firstPage = 0] = Object.keys(chip.pages ?? {}).map(Number);
  const head = [...word(rows.length), ...word(chip.unlisted ?? NACK), address, ...flags, firstPage, 0, 0, 0];
  return Buffer.from([...head, ...rows.flat()]);
}

function isNode(value: Properties[string]): value is Properties {
  return typeof value === "object" && !Array.isArray(value);
}

function propertySource(name: string, value: Properties[string], supplies: Set<number>): string {
  if (value === true) return `${name};`;
  if (name.endsWith("-supply") && typeof value === "number") {
    supplies.add(value);
    return `${name} = <&supply${value}>;`;
  }
  if (typeof value === "string" && value.startsWith("/bits/")) return `${name} = ${value};`;
  const items: unknown[] = [value].flat();
  if (typeof items[0] === "string") return `${name} = ${items.map((item) => JSON.stringify(item))};`;
  return `${name} = <${items.map((cell) => `(${cell})`).join(" ")}>;`;
}

/** Properties must come before child nodes. Each `-supply` adds its microvolts to `supplies`. */
function nodeSource(properties: Properties, supplies: Set<number>): string {
  const entries = Object.entries(properties);
  return [
    ...entries.map(([name, value]) => (isNode(value) ? "" : propertySource(name, value, supplies))),
    ...entries.map(([name, value]) => (isNode(value) ? `${name} { ${nodeSource(value, supplies)} };` : "")),
  ].join(" ");
}

/** @param compatibles All those that the kernel's drivers know. */
export function overlaySource(question: Question, index: number, compatibles: readonly string[]): string {
  const { driver, properties } = question;
  const compatible = compatibles.find((name) => name.endsWith(`,${driver}`));
  const supplies = new Set<number>();
  const node = properties && `chip { ${nodeSource({ ...(compatible && { compatible }), ...properties }, supplies)} };`;
  const regulators = [...supplies].map(
    (uV) => `supply${uV}: supply-${index}-${uV} { compatible = "regulator-fixed"; regulator-name = "supply";
      regulator-min-microvolt = <${uV}>; regulator-max-microvolt = <${uV}>; };`,
  );
  return `/dts-v1/; /plugin/; &{/} { ${regulators.join(" ")}
    case-${index} { driver = "${driver}"; table = [${table(question).toString("hex")}]; ${node ?? ""} }; };`;
}
