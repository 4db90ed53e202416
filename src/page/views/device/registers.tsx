/** A device's registers or memory. Reading one can clear an alarm or pop a FIFO, so nothing is read unasked. */
import { useState } from "preact/hooks";
import { MAX_RUN } from "../../../cli/web/protocol.js";
import type { Width } from "../../../cli/web/registers.js";
import { call } from "../../data/connection.js";
import { useWork } from "../../data/use-call.js";
import { clockTime } from "../../format.js";
import { Card } from "../../parts/card.js";
import { Failed, Waiting } from "../../parts/notices.js";
import { NumberField, onSubmit } from "./forms.js";
import { HexGrid, type Run } from "./hex-grid.js";
import type { DeviceProps } from "./identity.js";
import { WriteForm } from "./write-form.js";

function ReadForm({ server, device: { path, eepromBytes }, width }: Omit<DeviceProps, "rights"> & { width: Width }) {
  const [{ result, at, failure, isBusy }, follow] = useWork<Run>();
  const submit = onSubmit((field) => {
    const [first, count] = [Number(field("first")), Number(field("count"))];
    void follow(
      call(server, "readRegisters", { path, width, first, count }).then((values) => ({ first, width, values })),
    );
  });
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
      {result && <HexGrid {...result} />}
      <p class="muted">
        {at ? `Read at ${clockTime(at)}. It is not kept up to date.` : "Nothing is read until you ask."}
        {!at && !eepromBytes && " On some parts a read clears an alarm, or runs a command."}
      </p>
    </form>
  );
}

export function Registers({ server, device, rights }: DeviceProps) {
  const [chosen, choose] = useState<Width>("byte");
  const width = device.eepromBytes ? "memory" : chosen;
  const [mayRead, mayWrite] = [rights.allow.includes("read"), rights.allow.includes("write")];
  // A mux would take a register's address for its new setting, and the server keeps raw I/O from a kernel driver's chip.
  const isOutOfReach = device.mux || (device.kernelDriver && width !== "memory");
  if (isOutOfReach || !(mayRead || mayWrite)) return null;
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
  return (
    <Card title={width === "memory" ? "Memory" : "Registers"} aside={width !== "memory" && widths}>
      {mayRead && <ReadForm server={server} device={device} width={width} />}
      {mayWrite && <WriteForm server={server} device={device} rights={rights} width={width} />}
    </Card>
  );
}
