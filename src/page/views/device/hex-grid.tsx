import type { Width } from "../../../cli/web/registers.js";
import { hex } from "../../../common/text.js";
import { digits, range } from "../../format.js";

export interface Run {
  readonly first: number;
  readonly width: Width;
  /** Null for a register that the device refused. */
  readonly values: readonly (number | null)[];
}

function character(value: number | null | undefined): string {
  if (value === undefined) return " ";
  return value !== null && value >= 0x20 && value < 0x7f ? String.fromCharCode(value) : ".";
}

export function HexGrid({ first, width, values }: Run) {
  const [columns, length] = width === "word" ? [8, 4] : [16, 2];
  const start = first - (first % columns);
  const rows = range(Math.ceil((first + values.length - start) / columns)).map((row) => start + row * columns);
  const cell = (register: number) => {
    const value = values[register - first];
    if (value === undefined) return <td key={register} />;
    return (
      <td key={register} class={value ? undefined : "muted"} title={`${hex(register)}: ${value ?? "refused"}`}>
        {value === null ? "X".repeat(length) : digits(value, length)}
      </td>
    );
  };
  return (
    <div class="scrolls">
      <table class="hex mono" aria-label="Values">
        <thead>
          <tr>
            <td />
            {range(columns).map((column) => (
              <th key={column} scope="col">
                +{digits(column, 1)}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={row}>
              <th scope="row">{hex(row)}</th>
              {range(columns).map((column) => cell(row + column))}
              {width === "memory" && (
                <td class="text muted">{range(columns).map((column) => character(values[row + column - first]))}</td>
              )}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
