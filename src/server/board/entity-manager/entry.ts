/** One item of a board's `Exposes`. It keeps track of the keys that are used, so that the others can be reported. */
import { isMapping } from "../../../common/schema.js";
import { clip, quote } from "../../../common/text.js";
import { fill, numberOf, type Variables } from "./template.js";

export interface Warning {
  /** It begins with the entry's name. */
  readonly text: string;
  readonly isLeftOut: boolean;
}

/** Why an entry, or a part of one, cannot be imported. */
export class Inexpressible extends Error {}

export type Mapping = Readonly<Record<string, unknown>>;

export function shownValue(value: unknown): string {
  return typeof value === "object" && value !== null ? "a list or an object" : clip(String(JSON.stringify(value)), 80);
}

export function advice(missing: readonly string[]): string {
  return `give ${[...new Set(missing)].map((name) => `--set ${clip(name, 64)}=VALUE`).join(" ")}`;
}

export class Entry {
  readonly type: string;
  warnings: Warning[] = [];
  readonly #title: string;
  readonly #unused: Set<string>;

  /** @param place Which one it is, for when its name does not say. */
  constructor(
    private readonly keys: Mapping,
    private readonly variables: Variables,
    readonly board: string,
    place: number,
  ) {
    this.#unused = new Set(Object.keys(keys));
    const [type, name] = [this.take("Type"), this.take("Name")];
    this.type = typeof type === "string" ? type.trim() : "";
    const what = typeof name === "string" ? quote(name) : `entry ${place}`;
    this.#title = `${what} (${clip(this.type, 40) || "no Type"}, on ${quote(board)})`;
  }

  get unusedKeys(): string[] {
    return [...this.#unused];
  }

  has(key: string): boolean {
    return Object.hasOwn(this.keys, key);
  }

  take(key: string): unknown {
    this.#unused.delete(key);
    return this.has(key) ? this.keys[key] : undefined;
  }

  /** Its items, if the key has a list. */
  list(key: string): readonly unknown[] | undefined {
    const value = this.take(key);
    if (value === undefined || Array.isArray(value)) return value;
    return this.warn(`${key} is not imported: it is not a list`);
  }

  /** A name goes without the variables that have no value, as it does in entity-manager. */
  text(key: string, value = this.take(key)): string | undefined {
    if (value === undefined) return undefined;
    if (typeof value !== "string" && typeof value !== "number")
      return this.warn(`${key} is not imported: it is not text`);
    const { text, missing } = fill(String(value), this.variables, "text");
    if (missing.length > 0) this.warn(`${key} is a template, and is left incomplete: ${advice(missing)}`);
    return text.trim();
  }

  /** Throws if the key is there and gives no number. */
  number(key: string): number | undefined {
    return this.asNumber(key, this.take(key));
  }

  /** As `number`, for a value that is nested in one of its keys. */
  asNumber(key: string, value: unknown): number | undefined {
    if (value === undefined) return undefined;
    const filled = typeof value === "string" ? fill(value, this.variables, "number") : undefined;
    if (filled?.missing.length) throw new Inexpressible(`${key} is ${shownValue(value)}: ${advice(filled.missing)}`);
    const number = numberOf(filled?.text ?? value);
    if (number === undefined) throw new Inexpressible(`${key} is ${shownValue(filled?.text ?? value)}, not a number`);
    return number;
  }

  /** Of those keys' templates. */
  missingFrom(...keys: readonly string[]): string[] {
    return keys.flatMap((key) => {
      const value = this.keys[key];
      return typeof value === "string" ? fill(value, this.variables, "number").missing : [];
    });
  }

  mapping(key: string): Mapping | undefined {
    const value = this.take(key);
    if (value === undefined || isMapping(value)) return value;
    throw new Inexpressible(`${key} is not an object`);
  }

  warn(text: string): undefined {
    const warning = { text: `${this.#title}: ${text}`, isLeftOut: false };
    if (!this.warnings.some((other) => other.text === warning.text)) this.warnings.push(warning);
  }

  /** What was said of its parts no longer matters. */
  leaveOut(why: string): undefined {
    this.warnings = [{ text: `${this.#title}: left out: ${why}`, isLeftOut: true }];
  }

  /** Runs work on the entry or a part of it. If that cannot be expressed, there is a warning and no result. */
  attempt<T>(part: string | undefined, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof Inexpressible)) throw error;
      return part === undefined ? this.leaveOut(error.message) : this.warn(`${part} is not imported: ${error.message}`);
    }
  }
}
