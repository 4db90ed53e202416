import { hex } from "../../../common/text.js";
import { call } from "../../data/connection.js";
import { useWork } from "../../data/use-call.js";
import { clockTime } from "../../format.js";
import { askFirst } from "../../parts/confirm.js";
import { Done, Failed, Waiting } from "../../parts/notices.js";
import { deviceFact, NumberField, onSubmit, type Place } from "./forms.js";
import type { DeviceProps } from "./identity.js";

/** Writes one register, or one byte of memory, after asking. */
export function WriteForm({ server, device, rights: { registers }, width, page }: DeviceProps & Place) {
  const [{ result, at, failure, isBusy }, follow] = useWork<string>();
  const place = width === "memory" ? "Offset" : "Register";
  const submit = onSubmit((field) => {
    const [register, value] = [Number(field("register")), Number(field("value"))];
    const valueText = hex(value, width === "word" ? 4 : 2);
    askFirst({
      server,
      title: "Write to this device?",
      facts: [
        deviceFact(device),
        ["Page", page],
        [place, hex(register)],
        ["Value", width === "word" ? `${valueText}, sent as ${hex(value & 0xff)} ${hex(value >> 8)}` : valueText],
      ],
      risk:
        width === "memory"
          ? "The old byte is lost, and no checksum is mended."
          : "It goes straight to the chip. A wrong value can switch a rail or damage the board.",
      verb: "Write",
      act() {
        const written = call(server, "writeRegister", { path: device.path, page, width, register, value });
        const where = hex(register) + (page === undefined ? "" : ` of page ${page}`);
        return follow(written.then(() => `Wrote ${valueText} to ${where}`));
      },
    });
  });
  return (
    <form class="control" aria-label="Write" onSubmit={submit}>
      <div class="fields">
        {registers ? (
          <label class="field">
            {place}
            <select name="register" class="mono">
              {registers.map((register) => (
                <option key={register}>{hex(register)}</option>
              ))}
            </select>
          </label>
        ) : (
          <NumberField label={place} name="register" max={(device.eepromBytes ?? 0x100) - 1} />
        )}
        <NumberField label="Value" name="value" max={width === "word" ? 0xffff : 0xff} />
        <button type="submit" disabled={isBusy}>
          Write…
        </button>
      </div>
      <Waiting isBusy={isBusy} />
      <Failed failure={failure} isWrite />
      {at && !isBusy && (
        <Done>
          {result} at {clockTime(at)}.
        </Done>
      )}
    </form>
  );
}
