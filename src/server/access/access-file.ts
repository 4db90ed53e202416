/** Reads an access file, and finds every fault in it. */
import type * as v from "valibot";
import { formatAddress } from "../../common/address.js";
import type { Document } from "../../common/document.js";
import { BuswayError, invalid } from "../../common/errors.js";
import { isUnder, parseDeviceComponent, splitPath } from "../../common/path.js";
import { check, fields, isMapping, type Problem, type Values } from "../../common/schema.js";
import { quote, suggestion } from "../../common/text.js";
import type { Board } from "../board/board.js";
import { resolve, Vacancy } from "../i2c/tree/resolve.js";
import { ACCESS_FIELDS, EVERYTHING, GRANT_FIELDS, TENANT_FIELDS } from "./format.js";
import type { Grant } from "./policy.js";

export interface TenantEntry {
  readonly name: string;
  /** `token:HASH` and `certificate:NAME`. */
  readonly credentials: readonly string[];
  readonly maxHoldMs: number | undefined;
  readonly grants: readonly Grant[];
}

function spelt(component: string, index: number): string {
  const address = index > 0 && index % 2 === 0 ? parseDeviceComponent(component)?.address : undefined;
  return address === undefined ? component : formatAddress(address);
}

/**
 * What tenants have added and removed must neither move a grant nor make the file unreadable. So a label
 * means what the board file says, and a path may run on through a mux that is not there.
 */
function canonicalPath({ view, warn, tree, store, declaredLabels }: Board, path: string): string {
  const [first, ...rest] = splitPath(path);
  const declared = declaredLabels.get(first);
  if (!declared && tree.labels.has(first))
    throw invalid(`the label ${quote(first)} is not in the board file, so a client could move it: write the path`);
  const components = [...(declared ?? resolve(view, first).path).split("/"), ...rest];
  const written = components.map(spelt).join("/");
  const { added, removed } = store.state;
  if ([...added, ...removed].some((change) => isUnder(written, change.path))) return written;
  for (let length = 1; ; length++) {
    const place = resolve(view, [declared ?? first, ...rest.slice(0, length - 1)].join("/"));
    if (length > rest.length) return place.path;
    if (!(place instanceof Vacancy)) continue;
    warn(`a grant is behind ${place.path}, where no mux is declared yet`);
    return [...place.path.split("/"), ...rest.slice(length - 1)].map(spelt).join("/");
  }
}

function canonicalPins({ gpio, view }: Board, target: string): string {
  const pin = gpio.controllers.has(target) ? undefined : gpio.findPin(view, target);
  const { provider } = pin?.controller ?? gpio.findController(view, target);
  if (provider.kind === "expander")
    throw invalid(`an expander's pins go with its device: write path: ${provider.device.path}`);
  return pin?.target ?? target;
}

function parseGrant(board: Board, written: Values<typeof GRANT_FIELDS>): Grant {
  const { allow, undeclared, registers } = written;
  const [kind, ...others] = (["path", "dpio", "gpio"] as const).filter((key) => written[key] !== undefined);
  const name = kind && written[kind];
  if (!kind || name === undefined || others.length > 0)
    throw invalid("a grant names exactly one of path, dpio and gpio");
  if (kind !== "path" && (undeclared || registers)) throw invalid("undeclared and registers go only with a path");
  if (registers && !allow.includes("write")) throw invalid("registers limits write, so add write to allow");
  if (kind === "dpio" && name !== EVERYTHING && !board.gpio.dpios.has(name))
    board.warn(
      `a grant names the DPIO ${quote(name)}, which is not defined yet${suggestion(name, [...board.gpio.dpios.keys()])}`,
    );
  if (name === EVERYTHING || kind === "dpio") return { kind, name, allow, undeclared, registers };
  return {
    kind,
    name: kind === "path" ? canonicalPath(board, name) : canonicalPins(board, name),
    allow,
    undeclared,
    registers,
  };
}

const TENANT = fields(TENANT_FIELDS);
const GRANT: v.GenericSchema<unknown, Values<typeof GRANT_FIELDS>> = fields(GRANT_FIELDS);

function parseTenant(board: Board, name: string, value: unknown, problems: Problem[]): TenantEntry | undefined {
  const at = ["tenants", name];
  const tenant = check(TENANT, value, at, problems);
  // Each grant is looked at even if another has a fault, which the check above has reported.
  const written: unknown[] = isMapping(value) && Array.isArray(value["grants"]) ? value["grants"] : [];
  const grants = written.flatMap((item, index) => {
    try {
      const grant = check(GRANT, item, [], []);
      return grant ? parseGrant(board, grant) : [];
    } catch (error) {
      if (!(error instanceof BuswayError)) throw error;
      problems.push({ at: [...at, "grants", index], message: error.message });
      return [];
    }
  });
  if (!tenant) return undefined;
  const credentials = [
    ...[tenant["token-sha256"] ?? []].flat().map((hash) => `token:${hash.toLowerCase()}`),
    ...[tenant.certificate ?? []].flat().map((subject) => `certificate:${subject}`),
  ];
  if (credentials.length === 0) problems.push({ at, message: "it needs a token-sha256 or a certificate" });
  return { name, credentials, maxHoldMs: tenant["max-hold-ms"], grants };
}

export function parseAccess(board: Board, { value, problems, verify }: Document): TenantEntry[] {
  check(fields(ACCESS_FIELDS), value, [], problems);
  const section = isMapping(value) && isMapping(value["tenants"]) ? value["tenants"] : {};
  const tenants = Object.entries(section).flatMap(([name, tenant]) => parseTenant(board, name, tenant, problems) ?? []);
  const owners = new Map<string, string>();
  for (const { name, credentials } of tenants) {
    for (const credential of credentials) {
      const owner = owners.get(credential) ?? name;
      owners.set(credential, owner);
      if (owner !== name)
        problems.push({ at: ["tenants", name], message: `${quote(owner)} has the same ${credential.split(":")[0]}` });
    }
  }
  verify();
  return tenants;
}
