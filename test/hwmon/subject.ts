/** A part on which busway and Linux must agree, and the cases that are made for it. See `test/rigs/hwmon/README.md`. */
import { createHash } from "node:crypto";
import { readdirSync } from "node:fs";
import type { Change } from "../rigs/hwmon/ask.js";
import type { Chip, Properties } from "../rigs/hwmon/chip.js";
import type { Question } from "../rigs/hwmon/overlay.js";
import { seeded } from "../support/random.js";

export interface Draw {
  /** A measurement. In the first cases it is zero, the most positive, the most negative, all ones, and one less. */
  bits(count: number): number;
  /** A configuration or a setting, which is random in every case. */
  pick<T>(choices: readonly T[]): T;
}

export type Expectation =
  /** The attribute that has the value, such as `temp1_input`; or the label of one, such as `vout1`. */
  | string
  /** The same, where Linux rounds by more than one of its units: by `within` of ours, and by a `fraction` of the value. */
  | { readonly linux: string; readonly within?: number; readonly fraction?: number }
  /** The register holds no measurement, so busway must give an error, whatever Linux makes of it. */
  | { readonly error: true }
  /** The data sheet's value, where Linux is wrong or has none. */
  | { readonly value: number };

export const ERROR: Expectation = { error: true };

export interface Case {
  readonly chip: Chip;
  /** Linux's device tree node. */
  readonly properties?: Properties;
  /** The same settings, as a board file has them. */
  readonly keys?: object;
  /** Every reading that busway must give. */
  readonly readings: Readonly<Record<string, Expectation>>;
  /** Commands that the chip lacks, and that busway may ask for all the same. */
  readonly probes?: readonly number[];
}

export interface Subject {
  readonly part: string;
  /** Linux's name for it, if that is another. */
  readonly driver?: string;
  readonly address?: number;
  /** How many cases, if not twelve. */
  readonly cases?: number;
  /** The commands that a read may write, such as a bank's selector. PMBus's PAGE need not be listed. */
  readonly selectors?: readonly number[];
  make(draw: Draw): Case;
}

/** What Linux said of one case. */
export interface Vector {
  /** A digest of the question, which shows when a subject has changed since it was recorded. */
  readonly asked: string;
  readonly changes?: readonly Change[];
  readonly linux: Readonly<Record<string, number>>;
}

export const big = (value: number, bytes = 2): number[] => little(value, bytes).reverse();
export const little = (value: number, bytes = 2): number[] =>
  Array.from({ length: bytes }, (_, index) => Math.floor(value / 256 ** index) & 0xff);
export const block = (text: string): number[] => [text.length, ...Buffer.from(text, "latin1")];

const ENDS: readonly ((range: number) => number)[] = [
  () => 0,
  (range) => range / 2 - 1,
  (range) => range / 2,
  (range) => range - 1,
  (range) => range - 2,
];

export function casesOf({ part, cases = 12, make }: Subject): Case[] {
  const random = seeded(createHash("sha256").update(part).digest().readUInt16BE());
  return Array.from({ length: cases }, (_, index) =>
    make({
      bits: (count) => (ENDS[index] ?? random)(2 ** count),
      pick: <T>(choices: readonly T[]) => choices[random(choices.length)] as T,
    }),
  );
}

export function questionOf({ part, driver = part, address = 0x40 }: Subject, { chip, properties }: Case): Question {
  return { driver, address, chip, properties };
}

export function digestOf(question: Question): string {
  return createHash("sha256").update(JSON.stringify(question)).digest("hex").slice(0, 8);
}

export function attributeOf(expectation: Expectation): string | undefined {
  if (typeof expectation === "string") return expectation;
  return "linux" in expectation ? expectation.linux : undefined;
}

export const vectorsOf = ({ part }: Subject): URL => new URL(`vectors/${part}.jsonl`, import.meta.url);

export async function allSubjects(): Promise<Subject[]> {
  const files = readdirSync(new URL("subjects", import.meta.url)).map((file) => file.replace(/\.ts$/, ""));
  const modules: { subjects: Subject[] }[] = await Promise.all(files.map((file) => import(`./subjects/${file}.ts`)));
  return modules.flatMap(({ subjects }) => subjects);
}
