/** How a board file says which adapter it means, and which bus number that is just now. */
import { list, quote } from "../../../../common/text.js";
import { type KernelAdapter, rootAdapters } from "../sysfs/adapters.js";
import type { Sysfs } from "../sysfs/sysfs.js";
import { deviceFile } from "./i2c-dev.js";

export interface AdapterNames {
  /** As in `i2cdetect -l`. `*` stands for any text. */
  readonly name?: string | undefined;
  /** A device in sysfs that it is on, by its name or its path. */
  readonly device?: string | undefined;
}

export type Selector = number | AdapterNames;

export function describeSelector(selector: Selector): string {
  if (typeof selector === "number") return deviceFile(selector);
  const { name, device } = selector;
  const called = name === undefined ? "" : ` ${quote(name)}`;
  return `the adapter${called}${device === undefined ? "" : ` on ${quote(device)}`}`;
}

function hasName(adapter: KernelAdapter, name: string): boolean {
  const pieces = name.split("*").map((piece) => piece.replace(/\W/g, "\\$&"));
  return new RegExp(`^${pieces.join(".*")}$`).test(adapter.name);
}

function isOn(adapter: KernelAdapter, device: string): boolean {
  const components = device.replace(/^\/sys\//, "").split("/");
  return `${adapter.path}/`.includes(`/${components.filter(Boolean).join("/")}/`);
}

const described = (adapters: readonly KernelAdapter[]): string =>
  list(adapters.map(({ bus, name, device }) => `i2c-${bus} ${quote(name)} on ${quote(device)}`));

export type Selection =
  { readonly kind: "found"; readonly bus: number } | { readonly kind: "absent" | "ambiguous"; readonly why: string };

export function select(sysfs: Sysfs, selector: Selector): Selection {
  if (typeof selector === "number") return { kind: "found", bus: selector };
  const { name, device } = selector;
  const all = rootAdapters(sysfs);
  const matches = all.filter(
    (adapter) => (name === undefined || hasName(adapter, name)) && (device === undefined || isOn(adapter, device)),
  );
  const [match, another] = matches;
  const wanted = describeSelector(selector);
  if (!match) return { kind: "absent", why: `${wanted} is not in sysfs (adapters: ${described(all)})` };
  if (!another) return { kind: "found", bus: match.bus };
  return { kind: "ambiguous", why: `${wanted} could be any of ${described(matches)}: tell them apart with device` };
}
