/** Adds what sysfs shows to what a board file declares. What cannot be added is a warning, not an error. */
import { BuswayError, messageOf } from "../../common/errors.js";
import { openLinuxGpio } from "../backends/linux/gpio/provider.js";
import { rootOf } from "../backends/linux/sysfs/devices.js";
import type { Board } from "./board.js";
import { addLinux } from "./controllers.js";
import { type Discovery, discover, nothingFound } from "./discover.js";
import { makeController } from "./wiring.js";

/**
 * Opens the controllers, and resolves to the devices that are yet to be added. Unless `everything` is
 * wanted, that is only the adapters and muxes that declared channels hang from.
 */
export async function openDiscovered(board: Board, everything: boolean): Promise<Discovery["devices"]> {
  const { tree, gpio, warn } = board;
  const declared = new Map(
    [...tree.controllers.values()].flatMap(({ name, bus }) => (bus === undefined ? [] : [[bus, name] as const])),
  );
  const found = await discover(declared);
  const roots = new Set([...tree.aliases.values()].map(rootOf));

  const failures: unknown[] = [];
  const open = new Set(declared.keys());
  for (const [name, { linux: bus }] of Object.entries(found.controllers)) {
    if (open.has(bus) || !(everything || roots.has(bus))) continue;
    try {
      if (tree.controllers.has(name) || tree.aliases.has(name))
        throw new BuswayError("NAME_IN_USE", `bus ${bus} needs a name, as ${name} is declared to be another`);
      await addLinux(board, name, bus);
      open.add(bus);
    } catch (error) {
      if (roots.has(bus)) throw error;
      failures.push(error);
    }
  }
  if (tree.controllers.size === 0) throw failures[0] ?? nothingFound();
  for (const failure of failures) warn(`a controller is left out: ${messageOf(failure)}`);
  if (!everything) return found.devices.filter(({ bus, isMux }) => isMux && roots.has(bus));

  for (const [name, { linux: chip }] of Object.entries(found.gpio)) {
    if (
      gpio.controllers.has(name) ||
      [...gpio.controllers.values()].some(({ description }) => description.split(" ")[0] === `/dev/${name}`)
    )
      continue;
    await openLinuxGpio(chip).then(
      (provider) => gpio.add(makeController(name, provider)),
      (error: unknown) => warn(`${name} is left out: ${messageOf(error)}`),
    );
  }
  found.warnings.forEach(warn);
  return found.devices.filter(({ bus }) => open.has(bus));
}
