/** Makes a device of a declaration, with its driver, its pins and its model. The board is not changed. */
import { type Address, formatAddress } from "../../common/address.js";
import { invalid } from "../../common/errors.js";
import { NAME_PATTERN, NAME_RULE, parseDeviceComponent, splitPath } from "../../common/path.js";
import type { KeyPath, Problem } from "../../common/schema.js";
import { quote } from "../../common/text.js";
import type { Chip } from "../backends/sim/chip.js";
import { GaugedDevice, gaugesOf } from "../devices/gauges.js";
import { Power } from "../devices/power.js";
import { type Binding, BoundDevice } from "../drivers/driver.js";
import { gpioMux, kernelMux } from "../drivers/gpio-mux.js";
import { bareName } from "../drivers/table.js";
import { asTarget, resolve, resolvePort, type View } from "../i2c/tree/resolve.js";
import type { Device, DeviceSpec, Port } from "../i2c/tree/tree.js";
import type { Board } from "./board.js";
import type { Declaration } from "./declaration.js";
import { FOOTPRINT } from "./footprint.js";
import type { Adoption } from "./kernel.js";
import { makeGauges } from "./sensor-keys.js";
import { type PinLookup, Wiring } from "./wiring.js";

/** A device that is ready to be added. */
export interface Candidate {
  readonly device: Device;
  readonly declaration: Declaration;
  readonly wiring: Wiring;
  readonly chip: Chip | undefined;
  /** Roughly what it costs in memory, in bytes. */
  readonly footprint: number;
}

/** A mux that is not an I2C device has a name in place of an address. */
interface Seat {
  readonly port: Port;
  readonly name: string;
  readonly address: Address | undefined;
}

function seatAt(view: View, path: string, { part, match }: Declaration): Seat {
  const components = splitPath(path);
  const [above, last = ""] = [components.slice(0, -1).join("/"), components.at(-1)];
  if (match?.driver === gpioMux || match?.driver === kernelMux) {
    if (!above || !NAME_PATTERN.test(last))
      throw invalid(
        `a ${match.driver.name} has a name in place of an address, as in i2c1/0/riser: use ${NAME_RULE}`,
        path,
      );
    return { port: resolvePort(view, above), name: last, address: undefined };
  }
  const spelt = above ? parseDeviceComponent(last) : undefined;
  if (spelt?.part !== undefined && spelt.part !== part)
    throw invalid(`the path says ${quote(spelt.part)}, but the part is ${quote(part)}`, path);
  const { port, address } = asTarget(resolve(view, spelt ? `${above}/${formatAddress(spelt.address)}` : path), path);
  return { port, name: formatAddress(address), address };
}

function bind({ kernel }: Board, { port, name, address }: Seat, declaration: Declaration, wiring: Wiring): Adoption {
  const { match, settings } = declaration;
  if (address !== undefined) {
    const own = match?.driver.bind(match.part, address, settings) ?? {};
    return kernel?.adopt(port, address, own) ?? { binding: own };
  }
  if (match?.driver === gpioMux) return { binding: { mux: wiring.gpioMux() } };
  if (!kernel) throw invalid("a kernel-mux exists only on Linux; describe it as a gpio-mux to simulate it");
  return { binding: { mux: kernel.platformMux(port, name) } };
}

function footprintOf(device: Device, binding: Binding, wiring: Wiring, chip: Chip | undefined): number {
  return (
    FOOTPRINT.device +
    (binding.footprint ?? 0) +
    FOOTPRINT.port * (device.mux?.ports.length ?? 0) +
    FOOTPRINT.pin * (binding.expander?.pinNames.length ?? 0) +
    FOOTPRINT.gauge * gaugesOf(device).length +
    FOOTPRINT.dpio * wiring.lines.length +
    (chip ? (binding.memory?.size ?? 0) : 0)
  );
}

/** Throws if the path or a pin is wrong, and adds faults in the declaration's `sim` and `sensors` keys to `problems`. */
export function makeCandidate(
  board: Board,
  lookup: PinLookup,
  path: string,
  declaration: Declaration,
  at: KeyPath,
  problems: Problem[],
): Candidate {
  const { match, settings, part, label, compatible, pec, optional, allowReserved, delayMs } = declaration;
  const seat = seatAt(lookup.view, path, declaration);
  const { port, name, address } = seat;
  const wiring = new Wiring(board.gpio, lookup, port, label ?? `${port.controller.name}.${name}`, settings);
  const { binding, whileBound } = bind(board, seat, declaration, wiring);
  const spec: DeviceSpec = {
    name,
    part,
    label,
    compatible,
    pec,
    optional,
    allowReserved,
    delayMs,
    claims: address === undefined ? [] : [{ address, source: "declared" }, ...(binding.claims ?? [])],
    driver: match?.driver.name,
    registerBytes: binding.registerBytes ?? 1,
    writeSpan: binding.writeSpan ?? (match ? 1 : 256),
    mux: binding.mux && wiring.completeMux(binding.mux),
    supply: declaration.poweredBy === undefined ? undefined : new Power(`${port.path}/${name}`),
  };
  const device = new (declaration.sensors ? GaugedDevice : BoundDevice)(port, spec, binding, whileBound);
  if (device instanceof GaugedDevice)
    device.gauges = makeGauges(declaration, board.linuxControllers.has(port.controller), at, problems);
  if (binding.expander) wiring.addExpander(device, binding.expander);
  const model = match ? [match, ...declaration.fallbacks] : bareName(part);
  const chip = board.simulation?.makeChip(device, model, settings, wiring.pins, [...at, "sim"], problems);
  return { device, declaration, wiring, chip, footprint: footprintOf(device, binding, wiring, chip) };
}
