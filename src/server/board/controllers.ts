/** Opens the controllers that a board file declares. */
import { BuswayError } from "../../common/errors.js";
import { check, isMapping, type Problem } from "../../common/schema.js";
import { quote } from "../../common/text.js";
import type { Simulation } from "../backends/sim/simulation.js";
import type { LocalProvider } from "../gpio/provider.js";
import type { Board } from "./board.js";
import { CONTROLLER, GPIO_CONTROLLER } from "./format.js";
import { makeController } from "./wiring.js";

/** Enough for the pins of any SoC that the simulator stands in for. */
const STAND_IN_PINS = 256;
/** Short enough that a person or a script that moves a mux is noticed, and long enough to cost a busy bus nothing. */
const DEFAULT_TRUST_MS = 100;

export function report(error: unknown, at: Problem["at"], problems: Problem[]): undefined {
  if (!(error instanceof BuswayError)) throw error;
  problems.push({ at, message: error.message });
  return undefined;
}

async function simulationOf(board: Board): Promise<Simulation> {
  const { Simulation } = await import("../backends/sim/simulation.js");
  board.simulation ??= new Simulation();
  return board.simulation;
}

/** Two locks on one wire would be no lock at all. */
function checkDistinct(section: string, entries: readonly [string, unknown][], problems: Problem[]): void {
  const names = new Map<unknown, string>();
  for (const [name, value] of entries) {
    const hardware = isMapping(value) ? (value["linux"] ?? value["label"]) : undefined;
    const first = hardware === undefined ? undefined : names.get(hardware);
    if (first === undefined) names.set(hardware, name);
    else
      problems.push({
        at: [section, name, "linux"],
        message: `${quote(first)} is already this ${section === "gpio" ? "chip" : "bus"}`,
      });
  }
}

/** A channel of a kernel mux is on its root adapter's wire. So it is not a controller, but another name for a port. */
export async function addLinux(board: Board, name: string, bus: number, trustMs = DEFAULT_TRUST_MS): Promise<true> {
  const [{ Kernel }, { openLinuxBackend }, { parentOf }] = await Promise.all([
    import("./kernel.js"),
    import("../backends/linux/i2c/backend.js"),
    import("../backends/linux/sysfs/devices.js"),
  ]);
  board.kernel ??= new Kernel();
  if (parentOf(bus) === undefined)
    board.kernel.add(board.tree.addController(name, await openLinuxBackend(bus), { bus, trustMs }), bus);
  else board.tree.aliases.set(name, bus);
  return true;
}

/** A controller with a fault gets a simulated stand-in, so that its devices can still be checked. */
export async function openControllers(
  board: Board,
  entries: readonly [string, unknown][],
  simulate: boolean,
  problems: Problem[],
): Promise<void> {
  checkDistinct("controllers", entries, problems);
  for (const [name, value] of entries) {
    const at = ["controllers", name];
    const declared = check(CONTROLLER, value, at, problems);
    const bus = declared?.linux;
    const trustMs = declared?.["trust-ms"];
    if (declared && bus === undefined && declared.simulated === undefined) {
      problems.push({ at, message: "say what is under it: { linux: N } or { simulated: {} }" });
    }
    const isReal =
      bus !== undefined &&
      !simulate &&
      (await addLinux(board, name, bus, trustMs).catch((error: unknown) => report(error, at, problems)));
    const options = declared?.simulated ?? { type: "i2c", ports: declared ? 1 : 16, speed: 100_000 };
    if (!isReal)
      board.tree.addController(name, (await simulationOf(board)).addController(name, options), { bus, trustMs });
  }
}

export async function openGpio(
  board: Board,
  entries: readonly [string, unknown][],
  simulate: boolean,
  problems: Problem[],
): Promise<void> {
  checkDistinct("gpio", entries, problems);
  for (const [name, value] of entries) {
    const at = ["gpio", name];
    const declared = check(GPIO_CONTROLLER, value, at, problems);
    const chip = declared?.linux ?? declared?.label;
    if (
      declared &&
      (chip === undefined
        ? declared.simulated === undefined
        : declared.linux !== undefined && declared.label !== undefined)
    ) {
      problems.push({
        at,
        message: "say what is under it: one of { linux: N }, { label: TEXT } and { simulated: {} }",
      });
    }
    const real: LocalProvider | undefined =
      chip === undefined || simulate
        ? undefined
        : await (await import("../backends/linux/gpio/provider.js"))
            .openLinuxGpio(chip)
            .catch((error: unknown) => report(error, at, problems));
    const { pins = declared && chip === undefined ? 8 : STAND_IN_PINS, kinds } = declared?.simulated ?? {};
    const provider = real ?? (await simulationOf(board)).addPins(name, pins, kinds);
    try {
      board.gpio.add(makeController(name, provider, declared?.pins));
    } catch (error) {
      report(error, [...at, "pins"], problems);
      board.gpio.add(makeController(name, provider));
    }
  }
}
