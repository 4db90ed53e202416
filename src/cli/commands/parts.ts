import type { Command } from "commander";
import type { PartInfo } from "../../client/index.js";
import { count } from "../../common/text.js";
import { define, query } from "../command.js";
import { facts, table } from "../output/terminal.js";

/** `in0, in1, in2` is `in0-2`. */
export function abbreviated(names: readonly string[]): string {
  const runs: { stem: string; first: number; last: number; names: string[] }[] = [];
  for (const name of names) {
    const [, stem = name, digits] = /^(.*?)(0|[1-9]\d*)$/.exec(name) ?? [];
    const [number, run] = [Number(digits), runs.at(-1)];
    if (run?.stem === stem && run.last + 1 === number)
      Object.assign(run, { last: number, names: [...run.names, name] });
    else runs.push({ stem, first: number, last: number, names: [name] });
  }
  return runs.flatMap((run) => (run.names.length > 2 ? `${run.stem}${run.first}-${run.last}` : run.names)).join(", ");
}

function summary({ description, own, eepromBytes, muxPorts, gpioPins }: PartInfo): string {
  const sizes = [
    eepromBytes && count(eepromBytes, "byte"),
    muxPorts && count(muxPorts, "port"),
    gpioPins && count(gpioPins, "pin"),
  ];
  return [description, ...sizes, own && "described by this board"].filter(Boolean).join(", ");
}

function overview(parts: readonly PartInfo[]): string {
  const rows = parts.map((part) => [
    part.name,
    summary(part),
    abbreviated(part.readings.map(({ name }) => name)),
    part.keys.map(({ name }) => name).join(", "),
  ]);
  return table(["PART", "WHAT", "READINGS", "KEYS"], rows);
}

function details(part: PartInfo): string {
  const readings = part.readings.map(({ name, kind }) => [name, kind]);
  const keys = part.keys.map((key) => [key.name, key.required ? "required" : key.default, key.description]);
  const sections = [
    facts([
      ["Part", part.name],
      ["What", summary(part)],
      ["Driver", part.driver],
      ["Controls", part.controls.join(", ")],
    ]),
    readings.length > 0 && table(["READING", "KIND"], readings),
    keys.length > 0 && table(["KEY", "DEFAULT", "MEANING"], keys),
  ];
  return sections.filter(Boolean).join("\n\n");
}

export function partsCommand(program: Command): void {
  query(
    define(
      program,
      "parts [name]",
      "List the parts that the server has drivers for, or show one's readings and keys.",
      ["parts", "parts ina238"],
    ),
    async (client, [name]) => {
      const parts = await client.parts(name);
      return { json: parts, text: name ? parts.map(details).join("\n\n") : overview(parts) };
    },
  );
}
