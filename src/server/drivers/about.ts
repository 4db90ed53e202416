/** What can be said of a part without a device: its readings, its keys, and what else its driver offers. */
import * as v from "valibot";
import { toAddress } from "../../common/address.js";
import type { PartInfo, PartKey } from "../../common/part.js";
import type { SensorName } from "./driver.js";
import type { Match } from "./table.js";

/** Every part can have this address, and is laid out the same at all of them. */
export const ANY_ADDRESS = toAddress(0x50);

function keyOf(name: string, schema: v.GenericSchema & { readonly description?: string }): PartKey {
  const absent = v.safeParse(schema, undefined);
  const fallback = absent.success && !Array.isArray(absent.output) ? absent.output : undefined;
  return {
    name,
    description: schema.description ?? "",
    required: !absent.success,
    ...(fallback !== undefined && { default: String(fallback) }),
  };
}

/** All that a part can give, with these settings. */
export function readingsOf({ driver, part }: Match, settings?: Readonly<Record<string, unknown>>): SensorName[] {
  const described = Object.entries(driver.description?.(part)?.sensors ?? {}).map(([name, { kind }]) => ({
    name,
    kind,
  }));
  return (driver.readings?.(part, settings) ?? described).map(({ name, kind }) => ({ name, kind }));
}

export function aboutPart(match: Match): PartInfo {
  const { driver, part, isOwn } = match;
  const fields = Object.entries(driver.settings(part)) as [string, v.GenericSchema][];
  const defaults = Object.fromEntries(fields.map(([name, schema]) => [name, v.getDefault(schema)]));
  const { controls = [], memory, mux, expander } = driver.bind(part, ANY_ADDRESS, defaults);
  const described = driver.description?.(part);
  return {
    name: part,
    driver: driver.name,
    description: driver.summary?.(part) ?? described?.description ?? "",
    own: isOwn ?? false,
    readings: readingsOf(match),
    keys: fields.map(([name, schema]) => keyOf(name, schema)),
    controls: controls.map(({ name }) => name),
    ...(memory && { eepromBytes: memory.size }),
    ...(mux && { muxPorts: mux.portNames.length }),
    ...(expander && { gpioPins: expander.pinNames.length }),
  };
}
