/** A tenant's grants, kept so that judging a request takes no longer for there being many. */
import { isUnder } from "../../common/path.js";
import type { TimeSlices } from "../../common/time-slices.js";
import { EVERYTHING, type Right } from "./format.js";

export type GrantKind = "path" | "dpio" | "gpio";

/** What a name in the access file stands for. */
export interface Subject {
  readonly kind: GrantKind;
  /** As the server writes it. */
  readonly name: string;
  /** For a DPIO of the board file, the `exactTarget` of its pin. The same name on another pin is another DPIO. */
  readonly pin: string | undefined;
}

export interface AccessGrant {
  readonly subject: Subject;
  readonly allow: readonly Right[];
  readonly undeclared: boolean;
  readonly registers: readonly number[] | undefined;
}

/** Up to this many are quicker to go through than to look up. */
const FEW = 16;

export function covers({ subject: { name } }: AccessGrant, path: string): boolean {
  return name === EVERYTHING || isUnder(path, name);
}

/** `a/b/c` gives `a` and `a/b`. */
function ancestorsOf(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}

/** All that a grant allows on its subject, in pieces that can be looked for in other grants. */
function powersOf({ subject: { kind }, allow, undeclared, registers }: AccessGrant): string[] {
  return allow.flatMap((right) => {
    const power = `${kind} ${right}`;
    if (right === "write" && registers) return registers.map((register) => `${power} ${register}`);
    return undeclared ? [power, `${power} undeclared`] : [power];
  });
}

async function powersIn(grants: readonly AccessGrant[], slices: TimeSlices): Promise<Set<string>> {
  const powers = new Set<string>();
  for (const grant of grants) {
    if (slices.isSpent) await slices.pause();
    for (const power of powersOf(grant)) powers.add(power);
  }
  return powers;
}

export class Grants {
  readonly #all: AccessGrant[] = [];
  /** Made once there are more than a few: the grants by their subjects' names, and every path that leads to one. */
  #index: { readonly byName: Map<string, AccessGrant[]>; readonly ancestors: Set<string> } | undefined;

  add(grant: AccessGrant): void {
    this.#all.push(grant);
    if (this.#all.length <= FEW) return;
    const unindexed = this.#index ? [grant] : this.#all;
    this.#index ??= { byName: new Map(), ancestors: new Set() };
    const { byName, ancestors } = this.#index;
    for (const one of unindexed) {
      const { kind, name } = one.subject;
      const namesakes = byName.get(name);
      if (namesakes) namesakes.push(one);
      else byName.set(name, [one]);
      if (kind === "path") for (const ancestor of ancestorsOf(name)) ancestors.add(ancestor);
    }
  }

  some(test: (grant: AccessGrant) => boolean): boolean {
    return this.#all.some(test);
  }

  /** Those on the thing itself, or on anything that it is under. */
  over(kind: GrantKind, name: string): AccessGrant[] {
    const byName = this.#index?.byName;
    const candidates = byName
      ? [...new Set([EVERYTHING, ...ancestorsOf(name), name])].flatMap((key) => byName.get(key) ?? [])
      : this.#all;
    return candidates.filter((grant) => grant.subject.kind === kind && covers(grant, name));
  }

  /** Whether a path is granted, or on the way to one that is. */
  touches(path: string): boolean {
    if (this.#index) return this.#index.ancestors.has(path) || this.over("path", path).length > 0;
    return this.some(
      (grant) => grant.subject.kind === "path" && (covers(grant, path) || isUnder(grant.subject.name, path)),
    );
  }

  /** Whether these allow, name for name, all that the old ones did. */
  async keepAll(old: Grants, slices: TimeSlices): Promise<boolean> {
    for (const name of old.#index?.byName.keys() ?? old.#all.map(({ subject }) => subject.name)) {
      const had = await powersIn(old.#named(name), slices);
      const has = await powersIn(this.#named(name), slices);
      // Writing anywhere includes writing to any one register.
      for (const power of had) if (!has.has(power) && !has.has(power.replace(/ \d+$/, ""))) return false;
    }
    return true;
  }

  #named(name: string): readonly AccessGrant[] {
    if (this.#index) return this.#index.byName.get(name) ?? [];
    return this.#all.filter(({ subject }) => subject.name === name);
  }
}
