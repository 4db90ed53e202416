/**
 * Makes a board file of a device tree: parse the blob, find the controllers, plan the devices, and
 * fit them to a simulated board. A device ends up in the file or in a warning, and the file loads.
 */
import { documentOf } from "../../../common/document.js";
import { invalid } from "../../../common/errors.js";
import { gpioMux } from "../../drivers/gpio-mux.js";
import { findDriver } from "../../drivers/table.js";
import { loadBoard } from "../load.js";
import { parseBlob } from "./blob.js";
import { withChannelNumbers } from "./channel-numbers.js";
import { busNumbers, chooseBuses, findControllers } from "./controllers.js";
import { Fitter } from "./fit.js";
import { chooseLabels } from "./labels.js";
import { compatibles, type DtNode, descendants } from "./node.js";
import { Notes, type Warning } from "./notes.js";
import type { Keys } from "./part.js";
import { gpioChips } from "./pins.js";
import { type Planned, planDevices } from "./plan.js";

export interface Imported {
  readonly board: {
    readonly version: 1;
    readonly controllers: Record<string, object>;
    readonly gpio: Record<string, object>;
    readonly devices: Record<string, Keys>;
  };
  readonly warnings: readonly Warning[];
}

/** Each is simulated, so these bound the time and memory of an import. */
const MOST = { "I2C buses": 1024, "GPIO controllers": 64, devices: 2048 };

/** Names the muxes and known parts that no walk from a controller came to. */
function noteUnreached(root: DtNode, planned: readonly Planned[], notes: Notes): void {
  const reached = new Set(planned.map(({ node }) => node));
  for (const node of descendants(root).filter((other) => !reached.has(other))) {
    const driver = findDriver(compatibles(node))?.driver;
    if (node.properties.has("i2c-parent")) notes.leaveOut("mux", node, "its i2c-parent is not a bus of this board");
    // In a device tree, "gpio-mux" switches signals of any kind.
    else if (driver && driver !== gpioMux) notes.leaveOut("bus", node, "it is not on a bus of this board");
  }
}

/** @param file What to call the blob in errors. */
export async function importDeviceTree(file: string, bytes: Buffer): Promise<Imported> {
  const limited = <T>(items: T[], what: keyof typeof MOST): T[] => {
    if (items.length > MOST[what]) throw invalid(`${file} is too large: it has more than ${MOST[what]} ${what}`);
    return items;
  };
  const tree = parseBlob(file, bytes);
  const notes = new Notes();
  const numbers = busNumbers(tree);
  const found = findControllers(tree.root, numbers);
  const buses = chooseBuses(limited(found.i2c, "I2C buses"), numbers, notes);
  const chips = gpioChips(limited(found.gpio, "GPIO controllers"), notes);
  if (buses.length + chips.length === 0) throw invalid(`${file} has no I2C bus or GPIO controller that is enabled`);

  const planned = limited(planDevices(tree, buses, notes), "devices");
  const labels = chooseLabels(
    planned.map(({ node }) => node),
    [...buses, ...chips].map(({ name }) => name),
    notes,
  );
  const empty = {
    version: 1,
    controllers: Object.fromEntries(buses.map(({ name, entry }) => [name, entry])),
    gpio: Object.fromEntries(chips.map(({ name, entry }) => [name, entry])),
  } as const;
  const board = await loadBoard(documentOf(file, empty), { simulate: true, warn() {} });
  try {
    const pinOwners = new Map(chips.map(({ node, name }) => [node, name]));
    const fitted = await new Fitter(board, labels, pinOwners, notes).fit(planned);
    noteUnreached(tree.root, planned, notes);
    const devices = withChannelNumbers(tree.root, numbers, { buses, planned, devices: fitted }, notes);
    return { board: { ...empty, devices }, warnings: notes.warnings };
  } finally {
    await board.close();
  }
}
