/** What the forms that act on a device share. */
import type { Width } from "../../../cli/web/registers.js";
import { hex } from "../../../common/text.js";
import type { DeviceInfo } from "../../data/types.js";
import type { Fact } from "../../parts/facts.js";

/** How a device's registers are reached. */
export interface Place {
  readonly width: Width;
  /** For a PMBus part that has several. */
  readonly page: number | undefined;
}

/** A handler that gives the work a way to read the form's fields. The browser has checked them by then. */
export function onSubmit(work: (field: (name: string) => string) => void) {
  return (event: { preventDefault(): void; currentTarget: HTMLFormElement }): void => {
    event.preventDefault();
    const data = new FormData(event.currentTarget);
    work((name) => String(data.get(name) ?? "").trim());
  };
}

export function deviceFact({ path, label, part }: DeviceInfo): Fact {
  return ["Device", `${label ?? part} at ${path}`];
}

interface NumberProps {
  label: string;
  name: string;
  min?: number;
  max: number;
  initial?: string;
}

/** Takes hex after 0x, or decimal. A leading zero is refused, since the command line reads that as octal. */
export function NumberField({ label, name, min = 0, max, initial = "" }: NumberProps) {
  const check = (input: HTMLInputElement | null): void => {
    const text = input?.value.trim() ?? "";
    const isGood = /^(0x[\da-f]+|0|[1-9]\d*)$/i.test(text) && Number(text) >= min && Number(text) <= max;
    input?.setCustomValidity(isGood ? "" : `Give a number from ${min} to ${hex(max)}, in decimal or after 0x.`);
  };
  return (
    <label class="field">
      {label}
      <input
        ref={check}
        class="mono"
        name={name}
        defaultValue={initial}
        autocomplete="off"
        onInput={({ currentTarget }) => check(currentTarget)}
      />
    </label>
  );
}
