/** The controls of a described part: lists of register writes, which set it up. */
import { toBytes } from "../../../common/bytes.js";
import type { DeviceIo } from "../device-io.js";
import type { Control } from "../driver.js";
import type { PartDescription, RegisterWrite } from "./description.js";
import { type PartSettings, settingsAllow } from "./resolve.js";
import { numberIn, readsOf, sourceAt, withBits, writeOf } from "./source.js";

async function write(part: PartDescription, io: DeviceIo, step: RegisterWrite): Promise<void> {
  const source = sourceAt(step);
  let { value } = step;
  if (step.mask !== undefined)
    value = withBits(numberIn(source, await io.run(readsOf(part, io.address, source))), step.mask, value);
  const data = toBytes(value, source.bytes, source.order);
  await io.run([writeOf(part, io.address, step["written-at"] ?? step.register, data)]);
}

export function controlsOf(part: PartDescription, settings: PartSettings): Control[] {
  return Object.entries(part.controls ?? {}).map(([name, { description = "Set it up", writes }]) => ({
    name,
    description,
    writes: true,
    arguments: [],
    async run(io) {
      for (const step of writes) if (settingsAllow(step.when, settings)) await write(part, io, step);
      return {};
    },
  }));
}
