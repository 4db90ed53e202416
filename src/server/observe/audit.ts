/** The audit log: a line of JSON for each write, change, hold, reservation, force and refusal. Two files, of bounded size. */
import { formatAddress } from "../../common/address.js";
import { Serial } from "../../common/serial.js";
import { clip, printable } from "../../common/text.js";
import { bindingOf } from "../drivers/driver.js";
import type { Identity } from "../i2c/lock/caller.js";
import { reached } from "../i2c/tree/addresses.js";
import type { Tree } from "../i2c/tree/tree.js";
import { type TransferRecord, wireMessages } from "../i2c/wire/record.js";
import { AuditFile } from "./audit-file.js";

export type AuditFields = Readonly<Record<string, string | number | boolean | readonly string[] | undefined>>;

export interface Audit {
  record(event: string, who: Identity | undefined, fields: AuditFields): void;
}

export const NO_AUDIT: Audit = { record() {} };

/** Beyond this, a tenant's refusals are only counted, so that they cannot push the rest out of the log. */
const REFUSALS_PER_SECOND = 10;
/** Enough for any register's value. */
const SHOWN_BYTES = 10;
/** Lines are gathered for this long, as each write wears the flash. */
const FLUSH_MS = 200;
const MAX_PENDING_BYTES = 1024 * 1024;

function describeWrite(record: TransferRecord): AuditFields | undefined {
  const { access, port, path, failure } = record;
  if (!access || access.intent === "read" || access.intent === "probe") return undefined;
  const messages = wireMessages(record);
  const writes = messages.flatMap(({ address, read, data }, index) => {
    const [device] = reached(port, address);
    const registerBytes = device?.spec.registerBytes ?? 1;
    // A register's address with no read after it is a command, such as CLEAR_FAULTS.
    const next = messages[index + 1];
    if (read || (data.length <= registerBytes && next?.read && next.address === address)) return [];
    // An EEPROM may hold keys, so only its offset is shown.
    const shown = data.subarray(0, device && bindingOf(device).memory ? registerBytes : SHOWN_BYTES);
    return `w${data.length}@${formatAddress(address)}:${Buffer.from(shown).toString("hex")}${shown.length < data.length ? "…" : ""}`;
  });
  return writes.length > 0 || access.force
    ? { path, writes, force: access.force || undefined, result: failure?.reason ?? "ok" }
    : undefined;
}

export class AuditLog implements Audit {
  #lines: string[] = [];
  #pendingBytes = 0;
  #lost = 0;
  #failing = false;
  #timer: NodeJS.Timeout | undefined;
  readonly #writes = new Serial();
  readonly #refusals = new Map<string, number>();

  private constructor(
    private readonly file: AuditFile,
    private readonly warn: (message: string) => void,
  ) {}

  /** @param maxBytes For both files together. */
  static async open(file: string, maxBytes: number, warn: (message: string) => void): Promise<AuditLog> {
    return new AuditLog(await AuditFile.open(file, maxBytes), warn);
  }

  follow({ events }: Tree): void {
    events.on("transfer", (record) => {
      const fields = describeWrite(record);
      if (fields) this.record(fields["force"] ? "force" : "write", record.identity, fields);
    });
    events.on("hold", (hold, ending) => {
      const { grantId, purpose, since } = hold.owner;
      const controllers = hold.controllers.map(({ name }) => name);
      const outcome = ending && {
        ending: ending.ending,
        heldMs: Date.now() - since.getTime(),
        cleanupFailed: ending.cleanupFailed,
      };
      this.record(ending ? "hold-end" : "hold", hold.owner, { grantId, controllers, purpose, ...outcome });
    });
    events.on("reservation", ({ owner, paths }, change) => {
      const { grantId, purpose, since, expires } = owner;
      const fields = { grantId, paths, purpose, ...change };
      if (change && "ending" in change)
        this.record("reservation-end", owner, { ...fields, heldMs: Date.now() - since.getTime() });
      else
        this.record(change ? "reservation-extend" : "reservation", owner, {
          ...fields,
          expires: expires?.toISOString(),
        });
    });
    events.on("partial-hold", ({ owner }, taken) =>
      this.record("partial-hold", owner, {
        grantId: owner.grantId,
        controllers: taken.map(({ name }) => name),
        purpose: owner.purpose,
        waitedMs: Date.now() - owner.since.getTime(),
      }),
    );
  }

  record(event: string, who: Identity | undefined, fields: AuditFields): void {
    if (event === "refusal" && !this.#admitRefusal(who?.tenant ?? "")) return;
    const entry = {
      time: new Date().toISOString(),
      event,
      tenant: who?.tenant,
      peer: who?.peer,
      client: who?.client,
      ...fields,
    };
    const line = `${printable(JSON.stringify(entry, (_, value: unknown) => (typeof value === "string" ? clip(value, 300) : value)))}\n`;
    const bytes = Buffer.byteLength(line);
    // A disk that cannot keep up must not cost memory without end.
    if (this.#pendingBytes + bytes > MAX_PENDING_BYTES) this.#lost++;
    else {
      this.#lines.push(line);
      this.#pendingBytes += bytes;
    }
    this.#timer ??= setTimeout(() => this.#flush(), FLUSH_MS);
  }

  close(): Promise<void> {
    for (const tenant of this.#refusals.keys()) this.#summarise(tenant);
    return this.#flush();
  }

  #flush(): Promise<void> {
    clearTimeout(this.#timer);
    return this.#writes.run(() => this.#writePending());
  }

  async #writePending(): Promise<void> {
    this.#timer = undefined;
    const entries = this.#lines.splice(0);
    const lost = this.#lost;
    [this.#pendingBytes, this.#lost] = [0, 0];
    const notice =
      lost > 0 ? [`${JSON.stringify({ time: new Date().toISOString(), event: "lost", count: lost })}\n`] : [];
    if (notice.length + entries.length === 0) return;

    const { lines: written, failure } = await this.file.append([...notice, ...entries]);
    const isNoticeLost = written < notice.length;
    this.#lost += isNoticeLost ? lost + entries.length : notice.length + entries.length - written;
    if (failure !== undefined && !this.#failing)
      this.warn(`cannot write the audit log, so entries are being lost: ${failure}`);
    this.#failing = failure !== undefined;
  }

  #admitRefusal(tenant: string): boolean {
    const count = (this.#refusals.get(tenant) ?? 0) + 1;
    this.#refusals.set(tenant, count);
    if (count === 1) setTimeout(() => this.#summarise(tenant), 1000).unref();
    return count <= REFUSALS_PER_SECOND;
  }

  #summarise(tenant: string): void {
    const more = (this.#refusals.get(tenant) ?? 0) - REFUSALS_PER_SECOND;
    this.#refusals.delete(tenant);
    if (more > 0) this.record("more-refusals", undefined, { tenant, count: more });
  }
}
