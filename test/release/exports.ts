/** The package's exports, as a compiler and as Node see them in the build. */
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { API, type Checker, ModifierFlags, SymbolFlags, type Type, type Symbol as TypeSymbol } from "typescript/sync";
import { ROOT } from "./releases.js";

export interface Member {
  /** Such as `busway Client.breakLock(1).reason`, for a key of that method's second argument. */
  readonly name: string;
  /** The file that declares it. Absent for what has no declaration of its own, such as one string of a union. */
  readonly file?: string;
  readonly comment?: string;
}

type Target = string | { readonly import: { readonly types: string } };

/** Each specifier that can be imported, with its declarations if it is code. A pattern stands for its files. */
function entryPoints(): { specifier: string; types?: string }[] {
  const { name, exports } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  return Object.entries<Target>(exports).flatMap(([key, target]) => {
    const [before = "", after] = (typeof target === "string" ? target : target.import.types).split("*");
    const stars = after === undefined ? [""] : filesUnder(before, after);
    return stars.map((star) => ({
      specifier: name + key.slice(1).replace("*", star),
      ...(typeof target !== "string" && { types: join(ROOT, before + star + (after ?? "")) }),
    }));
  });
}

function filesUnder(folder: string, suffix: string): string[] {
  return readdirSync(join(ROOT, folder), { recursive: true, encoding: "utf8" })
    .filter((file) => file.includes(".") && file.endsWith(suffix))
    .map((file) => file.slice(0, file.length - suffix.length));
}

const fileOf = (symbol: TypeSymbol | undefined): string | undefined => symbol?.declarations[0]?.path;
const isGenerated = (file: string): boolean => file.includes("/dist/gen/");
const isOurs = (file: string | undefined): boolean => file !== undefined && !file.includes("/node_modules/");

function isPublic(symbol: TypeSymbol): boolean {
  const node = symbol.declarations[0]?.resolve();
  const flags = node && "modifierFlags" in node ? Number(node.modifierFlags) : 0;
  return !symbol.name.includes("#") && (flags & (ModifierFlags.Private | ModifierFlags.Protected)) === 0;
}

/** Lists what can be reached from the exports. A type that is not exported is listed where it is used. */
class Walk {
  readonly members: Member[] = [];
  readonly #open = new Set<unknown>();

  constructor(
    private readonly checker: Checker,
    private readonly exported: ReadonlySet<TypeSymbol>,
  ) {}

  export(name: string, symbol: TypeSymbol): void {
    this.#note(name, symbol);
    // `buf breaking` guards what is inside the generated types.
    if (isGenerated(fileOf(symbol) ?? "")) return;
    if (symbol.flags & SymbolFlags.Type) this.#expand(name, this.checker.getDeclaredTypeOfSymbol(symbol));
    else this.#expand(name, this.checker.getTypeOfSymbol(symbol));
  }

  #note(name: string, symbol: TypeSymbol): void {
    const file = fileOf(symbol);
    this.members.push({ name, ...(file && { file }), comment: symbol.getDocumentationComment(this.checker) });
  }

  #follow(name: string, type: Type): void {
    const symbol = type.getAliasSymbol() ?? type.getSymbol();
    if (symbol && (this.exported.has(symbol) || isGenerated(fileOf(symbol) ?? ""))) return;
    const identity = symbol ?? type;
    if (this.#open.has(identity)) return;
    this.#open.add(identity);
    this.#expand(name, type);
    this.#open.delete(identity);
  }

  #expand(name: string, type: Type): void {
    if (type.isStringLiteralType()) this.members.push({ name: `${name} "${type.value}"` });
    else if (type.isUnionType() || type.isIntersectionType()) this.#parts(name, type, type.getTypes());
    else if (type.isObjectType()) this.#object(name, type);
  }

  /** An exported part's keys are listed too, or dropping it from an options type would go unseen. */
  #parts(name: string, whole: Type, parts: readonly Type[]): void {
    for (const part of parts) {
      if (whole.isIntersectionType()) this.#expand(name, part);
      else this.#follow(name, part);
    }
  }

  #object(name: string, type: Type): void {
    if (type.isTypeReference() && !isOurs(fileOf(type.getSymbol()))) {
      for (const argument of this.checker.getTypeArguments(type)) this.#follow(name, argument);
      return;
    }
    for (const property of type.getProperties()) this.#property(name, property);
    for (const signature of type.getCallSignatures()) {
      for (const [index, parameter] of signature.getParameters().entries()) {
        this.members.push({ name: `${name}(${index})` });
        this.#follow(`${name}(${index})`, this.checker.getTypeOfSymbol(parameter));
      }
      this.#follow(`${name}()`, signature.getReturnType());
    }
  }

  #property(owner: string, property: TypeSymbol): void {
    const file = fileOf(property);
    if ((file !== undefined && !isOurs(file)) || !isPublic(property)) return;
    // The compiler's name for a well-known symbol ends in a number that changes.
    const name = `${owner}.${property.name.replace(/^.*@(\w+)@\d+$/, "[$1]")}`;
    this.#note(name, property);
    // A step's `kind` is a generated message, spelt out by protobuf's own types.
    if (property.name !== "kind" || !owner.includes("Step")) this.#follow(name, this.checker.getTypeOfSymbol(property));
  }
}

/** Every export of every entry point, with its public members. */
export function declaredMembers(): Member[] {
  const entries = entryPoints().flatMap(({ specifier, types }) => (types ? { specifier, types } : []));
  const api = new API({ cwd: ROOT });
  try {
    const { options } = api.parseConfigFile(join(ROOT, "tsconfig.build.json"));
    const program = api.createProgram(
      entries.map(({ types }) => types),
      options,
    );
    const { checker } = program.getProject();
    const exports = entries.flatMap(({ specifier, types }) => {
      const module = checker.getSymbolOfSourceFile(types);
      return (module ? checker.getExportsOfModule(module) : []).map((symbol) => ({
        name: `${specifier} ${symbol.name}`,
        symbol: symbol.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol,
      }));
    });
    const walk = new Walk(checker, new Set(exports.map(({ symbol }) => symbol)));
    for (const { name, symbol } of exports) walk.export(name, symbol);
    return walk.members;
  } finally {
    api.close();
  }
}

/** Run in a process of its own, so that Node's resolver reads the package's `exports`, and no test runner's does. */
const LIST_VALUES = `
  import { createRequire } from "node:module";
  const require = createRequire(process.cwd() + "/");
  for (const specifier of process.argv.slice(1)) {
    for (const name of Object.keys(await import(specifier))) console.log(specifier, name, "by import");
    for (const name of Object.keys(require(specifier))) console.log(specifier, name, "by require");
  }`;

export function listExports(): string[] {
  const entries = entryPoints();
  const code = entries.flatMap(({ specifier, types }) => (types ? specifier : []));
  const values = execFileSync(process.execPath, ["--input-type=module", "-e", LIST_VALUES, ...code], { cwd: ROOT });
  return [
    ...entries.map(({ specifier }) => specifier),
    ...declaredMembers().map(({ name }) => name),
    ...String(values).trim().split("\n"),
  ];
}
