/** Adds what sysfs shows to what a board file declares. What cannot be added is a warning, not an error. */
import { BuswayError, messageOf } from "../../common/errors.js";
import { openLinuxGpio } from "../backends/linux/gpio/provider.js";
import type { Machine } from "../backends/linux/machine.js";
import { rootOf } from "../backends/linux/sysfs/devices.js";
import type { Board } from "./board.js";
import { addLinux } from "./controllers.js";
import { type Discovery, discover, nothingFound } from "./discover.js";
import { makeController } from "./wiring.js";

/**
 * Opens the adapters that are not declared, and resolves to the numbers of all that are open.
 * @param needed Those that declared channels hang from. Unless `everything` is wanted, only these are opened.
 */
async function openAdapters(
  board: Board,
  found: Discovery["controllers"],
  declared: Iterable<number>,
  needed: ReadonlySet<number>,
  everything: boolean,
): Promise<Set<number>> {
  const { tree, warn } = board;
  const failures: unknown[] = [];
  const open = new Set(declared);
  const wanted = Object.entries(found).filter(
    ([, { linux: bus }]) => !open.has(bus) && (everything || needed.has(bus)),
  );
  for (const [name, { linux: bus }] of wanted) {
    try {
      if (tree.controllers.has(name) || tree.aliases.has(name))
        throw new BuswayError("NAME_IN_USE", `bus ${bus} needs a name, as ${name} is declared to be another`);
      await addLinux(board, name, bus);
      open.add(bus);
    } catch (error) {
      if (needed.has(bus)) throw error;
      failures.push(error);
    }
  }
  if (tree.controllers.size === 0) throw failures[0] ?? nothingFound(await board.loadMachine());
  for (const failure of failures) warn(`a controller is left out: ${messageOf(failure)}`);
  return open;
}

async function openChips(machine: Machine, { gpio, warn }: Board, found: Discovery["gpio"]): Promise<void> {
  const declared = new Set([...gpio.controllers.values()].map(({ description }) => description.split(" ")[0]));
  for (const [name, { linux: chip }] of Object.entries(found)) {
    if (gpio.controllers.has(name) || declared.has(`/dev/${name}`)) continue;
    await openLinuxGpio(machine, chip).then(
      (provider) => gpio.add(makeController(name, provider)),
      (error: unknown) => warn(`${name} is left out: ${messageOf(error)}`),
    );
  }
}

/**
 * Opens the controllers, and resolves to the devices that are yet to be added. Unless `everything` is
 * wanted, that is only the adapters and muxes that declared channels hang from.
 */
export async function openDiscovered(board: Board, everything: boolean): Promise<Discovery["devices"]> {
  const { tree, warn } = board;
  const declared = new Map(
    [...tree.controllers.values()].flatMap(({ name, bus }) => (bus === undefined ? [] : [[bus, name] as const])),
  );
  const machine = await board.loadMachine();
  const found = await discover(machine, declared);
  const roots = new Set([...tree.aliases.values()].map((bus) => rootOf(machine.sysfs, bus)));
  const open = await openAdapters(board, found.controllers, declared.keys(), roots, everything);
  if (!everything) return found.devices.filter(({ bus, isMux }) => isMux && roots.has(bus));
  await openChips(machine, board, found.gpio);
  for (const warning of found.warnings) warn(warning);
  return found.devices.filter(({ bus }) => open.has(bus));
}
