/** Reads an access file, and finds every fault in it. The work is sliced, as the buses are in use meanwhile. */
import * as v from "valibot";
import type { Document } from "../../common/document.js";
import { BuswayError } from "../../common/errors.js";
import { MemoryBudget } from "../../common/memory-budget.js";
import {
  check,
  fields,
  formatProblem,
  isMapping,
  type KeyPath,
  MAX_PROBLEMS,
  name as NAME,
  type Problem,
  type Values,
} from "../../common/schema.js";
import { quote } from "../../common/text.js";
import { TimeSlices } from "../../common/time-slices.js";
import type { Board } from "../board/board.js";
import { ACCESS_FIELDS, EVERYTHING, GRANT_FIELDS, type Right, TENANT_FIELDS } from "./format.js";
import { type AccessGrant, type GrantKind, Grants, type Subject } from "./grants.js";
import { Subjects } from "./subjects.js";

export interface TenantEntry {
  readonly name: string;
  readonly maxHoldMs: number | undefined;
  readonly maxReservationMs: number | undefined;
  readonly grants: Grants;
}

export interface AccessFile {
  readonly byName: ReadonlyMap<string, TenantEntry>;
  /** By `token:HASH` and `certificate:NAME`. */
  readonly byCredential: ReadonlyMap<string, TenantEntry>;
  /** The DPIOs that any grant names. */
  readonly dpioNames: ReadonlySet<string>;
}

type WrittenGrant = Values<typeof GRANT_FIELDS>;

const ACCESS = fields({ ...ACCESS_FIELDS, tenants: v.pipe(v.unknown(), v.transform(emptied), ACCESS_FIELDS.tenants) });
const TENANT = fields({ ...TENANT_FIELDS, grants: v.pipe(v.unknown(), v.transform(emptied), TENANT_FIELDS.grants) });
const GRANT = fields(GRANT_FIELDS);
const KINDS: readonly GrantKind[] = ["path", "dpio", "gpio"];

/** Roughly what each keeps in memory. */
const BYTES = { tenant: 256, credential: 160, grant: 96, subject: 256, register: 16 };

/** A list or a mapping without its items, which are checked one at a time. */
function emptied(value: unknown): unknown {
  if (Array.isArray(value)) return [];
  return isMapping(value) ? {} : value;
}

function faultOf(written: WrittenGrant): string | undefined {
  const { allow, undeclared, registers } = written;
  if (KINDS.filter((kind) => written[kind] !== undefined).length !== 1)
    return "a grant names exactly one of path, dpio and gpio";
  if (written.path === undefined && (undeclared || registers)) return "undeclared and registers go only with a path";
  if (registers && !allow.includes("write")) return "registers limits write, so add write to allow";
  return undefined;
}

class AccessReader implements AccessFile {
  readonly byName = new Map<string, TenantEntry>();
  readonly byCredential = new Map<string, TenantEntry>();
  readonly dpioNames = new Set<string>();
  /** Grants whose names stand for nothing on this board. They are left out. */
  readonly unresolved: Problem[] = [];
  readonly subjects: Subjects;
  readonly #slices = new TimeSlices();
  readonly #budget = new MemoryBudget();
  /** One list serves all the grants that allow the same. */
  readonly #rights = new Map<string, readonly Right[]>();
  #lastSubject: Subject | undefined;

  constructor(
    board: Board,
    private readonly problems: Problem[],
  ) {
    this.subjects = new Subjects(board);
  }

  async read(file: unknown): Promise<void> {
    check(ACCESS, file, [], this.problems);
    const tenants = isMapping(file) && isMapping(file["tenants"]) ? file["tenants"] : {};
    for (const name of Object.keys(tenants)) {
      if (this.#isHopeless) return;
      if (this.#slices.isSpent) await this.#slices.pause();
      await this.#readTenant(name, tenants[name]);
    }
  }

  get #isHopeless(): boolean {
    return this.problems.length > MAX_PROBLEMS || this.#budget.refusal !== undefined;
  }

  #charge(bytes: number, at: KeyPath): void {
    if (!this.#isHopeless && !this.#budget.take(bytes))
      this.problems.push({ at, message: this.#budget.refusal?.message ?? "" });
  }

  async #readTenant(name: string, value: unknown): Promise<void> {
    const at = ["tenants", name];
    check(NAME, name, at, this.problems);
    const tenant = check(TENANT, value, at, this.problems);
    const grants = new Grants();
    const written: unknown[] = isMapping(value) && Array.isArray(value["grants"]) ? value["grants"] : [];
    for (const [index, item] of written.entries()) {
      if (this.#isHopeless) return;
      if (this.#slices.isSpent) await this.#slices.pause();
      const grant = this.#readGrant(item, [...at, "grants", index]);
      if (grant) grants.add(grant);
    }
    if (!tenant) return;
    const entry = { name, maxHoldMs: tenant["max-hold-ms"], maxReservationMs: tenant["max-reservation-ms"], grants };
    this.byName.set(name, entry);
    await this.#addCredentials(entry, tenant, at);
  }

  async #addCredentials(entry: TenantEntry, tenant: Values<typeof TENANT_FIELDS>, at: KeyPath): Promise<void> {
    const [hashes, subjects] = [[tenant["token-sha256"] ?? []].flat(), [tenant.certificate ?? []].flat()];
    if (hashes.length + subjects.length === 0)
      this.problems.push({ at, message: "it needs a token-sha256 or a certificate" });
    this.#charge(BYTES.tenant + BYTES.credential * (hashes.length + subjects.length), at);
    for (const [kind, values] of [["token", hashes] as const, ["certificate", subjects] as const]) {
      for (const value of values) {
        if (this.#isHopeless) return;
        if (this.#slices.isSpent) await this.#slices.pause();
        this.#addCredential(entry, kind, kind === "token" ? value.toLowerCase() : value, at);
      }
    }
  }

  #addCredential(entry: TenantEntry, kind: string, value: string, at: KeyPath): void {
    const owner = this.byCredential.get(`${kind}:${value}`) ?? entry;
    this.byCredential.set(`${kind}:${value}`, owner);
    if (owner !== entry) this.problems.push({ at, message: `${quote(owner.name)} has the same ${kind}` });
  }

  #readGrant(value: unknown, at: KeyPath): AccessGrant | undefined {
    const written = check(GRANT, value, at, this.problems);
    const fault = written && faultOf(written);
    if (fault) this.problems.push({ at, message: fault });
    const subject = written && !fault ? this.#subjectOf(written, at) : undefined;
    if (!written || !subject) return undefined;
    const { undeclared, registers } = written;
    const rights = [...new Set(written.allow)];
    const allow = this.#rights.get(rights.join()) ?? rights;
    this.#rights.set(rights.join(), allow);
    const subjectBytes = subject === this.#lastSubject ? 0 : BYTES.subject;
    this.#lastSubject = subject;
    this.#charge(BYTES.grant + subjectBytes + BYTES.register * (registers?.length ?? 0), at);
    return { subject, allow, undeclared, registers: registers && [...new Set(registers)] };
  }

  #subjectOf(written: WrittenGrant, at: KeyPath): Subject | undefined {
    const kind = KINDS.find((key) => written[key] !== undefined) ?? "path";
    try {
      const subject = this.subjects.find(kind, written[kind] ?? "");
      if (kind === "dpio" && subject.name !== EVERYTHING) this.dpioNames.add(subject.name);
      return subject;
    } catch (error) {
      if (!(error instanceof BuswayError)) throw error;
      if (this.unresolved.length <= MAX_PROBLEMS) this.unresolved.push({ at, message: error.message });
      return undefined;
    }
  }
}

/**
 * At start, a name that the board file does not have is an error like any other. On a reload it only costs its own
 * grant: to refuse the file would leave in force whatever else the operator has just taken away.
 */
export async function parseAccess(board: Board, document: Document, isReload: boolean): Promise<AccessFile> {
  const { problems } = document;
  const reader = new AccessReader(board, problems);
  await reader.read(document.value);
  const { byName, byCredential, dpioNames, unresolved, subjects } = reader;
  if (!isReload || problems.length > 0) problems.push(...unresolved);
  document.verify();
  for (const problem of unresolved)
    board.warn(`this grant grants nothing, and will stop the next start: ${formatProblem(problem)}`);
  for (const note of subjects.notes) board.warn(note);
  return { byName, byCredential, dpioNames };
}
