/** Fills in `$bus` and its like, which entity-manager takes from whatever a board's probe has found. */

/** By name, in lower case. */
export type Variables = ReadonlyMap<string, string>;

/** A name, and any arithmetic on it. Inside a text, entity-manager takes only operators with spaces round them. */
const IN_TEXT = /\$(?:\{(\w+)\}|(\w+))((?: [-+*/%] \d+)*)/g;
const ALONE = /\$(?:\{(\w+)\}|(\w+))((?: *[-+*/%] *\d+)*)/g;

const OPERATIONS: Readonly<Record<string, (a: number, b: number) => number>> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => Math.trunc(a / b),
  "%": (a, b) => a % b,
};

/** A number, or a text that spells one in decimal or hex. */
export function numberOf(value: unknown): number | undefined {
  const isSpelt = typeof value === "string" && /^(0x[\da-f]+|-?\d+(\.\d+)?(e[+-]?\d+)?)$/i.test(value.trim());
  const number = isSpelt ? Number(value) : value;
  return typeof number === "number" && Number.isFinite(number) ? number : undefined;
}

/** entity-manager writes a bus or an address in decimal, however we were given it. Any other text stays as it is. */
function spelt(value: string): string {
  return /^0x[\da-f]+$/i.test(value) ? BigInt(value).toString() : value;
}

/** From left to right, with no precedence, in whole numbers. */
function calculate(value: string, arithmetic: string): string {
  if (arithmetic === "") return value;
  let result = numberOf(value) ?? Number.NaN;
  for (const [, operator = "", operand] of arithmetic.matchAll(/([-+*/%]) *(\d+)/g))
    result = OPERATIONS[operator]?.(result, Number(operand)) ?? Number.NaN;
  return Number.isFinite(result) ? String(result) : value + arithmetic;
}

export interface Filled {
  /** Without the variables that have no value. */
  readonly text: string;
  /** Their names. */
  readonly missing: readonly string[];
}

export function fill(template: string, variables: Variables, as: "text" | "number"): Filled {
  const missing: string[] = [];
  const replace = (_: string, braced: string | undefined, bare: string | undefined, arithmetic: string): string => {
    const word = braced ?? bare ?? "";
    // Nothing marks the end of a bare name, so `$bus_TEMP` is `$bus` and then `_TEMP`.
    const fits = (name: string): boolean =>
      braced ? word.toLowerCase() === name : word.toLowerCase().startsWith(name);
    const [name] = [...variables.keys()].filter(fits).sort((a, b) => b.length - a.length);
    if (name === undefined) {
      const [unknown = word] = /^(bus|address|index)(?=_)/i.exec(word) ?? [];
      missing.push(unknown.toLowerCase());
      return word.slice(unknown.length);
    }
    const value = spelt(variables.get(name) ?? "");
    const rest = word.slice(name.length);
    return rest === "" ? calculate(value, arithmetic) : value + rest + arithmetic;
  };
  return { text: template.replace(as === "text" ? IN_TEXT : ALONE, replace), missing };
}
