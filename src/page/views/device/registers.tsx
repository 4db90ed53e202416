/** A device's registers or memory. Reading one can clear an alarm or pop a FIFO, so nothing is read unasked. */
import { useState } from "preact/hooks";
import { MAX_RUN, PAGE_REGISTER } from "../../../cli/web/protocol.js";
import type { Width } from "../../../cli/web/registers.js";
import { call } from "../../data/connection.js";
import { useWork } from "../../data/use-call.js";
import { clockTime, range } from "../../format.js";
import { Card } from "../../parts/card.js";
import { isBeforeLastChange } from "../../parts/confirm.js";
import { Failed, Waiting } from "../../parts/notices.js";
import { NumberField, onSubmit, type Place } from "./forms.js";
import { HexGrid, type Run } from "./hex-grid.js";
import type { DeviceProps } from "./identity.js";
import { WriteForm } from "./write-form.js";

function ReadForm({ server, device: { path, eepromBytes }, width, page }: Omit<DeviceProps, "rights"> & Place) {
  const [{ failure, isBusy, ...last }, follow] = useWork<Run & Place>();
  // What was read from one page, or at one width, must not stay on show under another.
  const { result, at } = last.result?.width === width && last.result.page === page ? last : {};
  const submit = onSubmit((field) => {
    const [first, count] = [Number(field("first")), Number(field("count"))];
    void follow(
      call(server, "readRegisters", { path, page, width, first, count }).then((values) => ({
        first,
        page,
        width,
        values,
      })),
    );
  });
  const isOld = isBeforeLastChange(at);
  return (
    <form class="control" aria-label="Read" onSubmit={submit}>
      <div class="fields">
        <NumberField label="From" name="first" max={(eepromBytes ?? 0x100) - 1} initial="0x00" />
        <NumberField
          label="Count"
          name="count"
          min={1}
          max={MAX_RUN}
          initial={String(eepromBytes ? Math.min(eepromBytes, 128) : 1)}
        />
        <button type="submit" disabled={isBusy}>
          Read
        </button>
      </div>
      <Waiting isBusy={isBusy} />
      <Failed failure={failure} />
      {result && (
        <div class={isOld ? "outdated" : undefined}>
          <HexGrid {...result} />
        </div>
      )}
      <p class="muted">
        {at
          ? `Read at ${clockTime(at)}${isOld ? ", before your last change" : ""}. It is not kept up to date.`
          : "Nothing is read until you ask."}
        {!at && !eepromBytes && " On some parts a read clears an alarm, or runs a command."}
      </p>
    </form>
  );
}

function maySelectPage({ allow, registers }: DeviceProps["rights"]): boolean {
  return allow.includes("read") && allow.includes("write") && (registers?.includes(PAGE_REGISTER) ?? true);
}

/** @param pages How many a PMBus part has. Any other has one. */
export function Registers({ server, device, rights, pages }: DeviceProps & { pages: number }) {
  const [chosenPage, choosePage] = useState(0);
  const page = pages > 1 ? chosenPage : undefined;
  const [chosen, choose] = useState<Width>("byte");
  const width = device.eepromBytes ? "memory" : chosen;
  const [mayRead, mayWrite] = [rights.allow.includes("read"), rights.allow.includes("write")];
  // A mux would take a register's address for its new setting, and the server keeps raw I/O from a kernel driver's chip.
  const isOutOfReach = device.mux || (device.kernelDriver && width !== "memory");
  if (isOutOfReach || !(mayRead || mayWrite)) return null;
  if (page !== undefined && !maySelectPage(rights))
    return (
      <Card title="Registers">
        <p class="muted">
          They are on {pages} pages, and your grants do not let you select one. Use <code>busway pmbus</code>.
        </p>
      </Card>
    );
  const pageChoice = page !== undefined && (
    <select aria-label="Page" value={page} onChange={({ currentTarget }) => choosePage(Number(currentTarget.value))}>
      {range(pages).map((one) => (
        <option key={one} value={one}>
          Page {one}
        </option>
      ))}
    </select>
  );
  const widths = (
    <select
      aria-label="Width"
      value={chosen}
      onChange={({ currentTarget }) => choose(currentTarget.value === "word" ? "word" : "byte")}
    >
      <option value="byte">Bytes</option>
      <option value="word">Words, low byte first</option>
    </select>
  );
  const choices = width !== "memory" && (
    <span class="row">
      {pageChoice}
      {widths}
    </span>
  );
  return (
    <Card title={width === "memory" ? "Memory" : "Registers"} aside={choices}>
      {mayRead && <ReadForm server={server} device={device} page={page} width={width} />}
      {mayWrite && <WriteForm server={server} device={device} rights={rights} page={page} width={width} />}
    </Card>
  );
}
