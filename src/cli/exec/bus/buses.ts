/** Which port each /dev/i2c-N is. */
import type { Tree } from "../../../client/index.js";
import { BuswayError } from "../../../common/errors.js";
import { FUNC } from "../../../common/i2c-dev.js";
import { list } from "../../../common/text.js";
import { Bus, describeAdapter, type Shared } from "./bus.js";

export type Buses = ReadonlyMap<number, Bus>;

/** i2c-tools reads lines of at most 120 bytes. */
const NAME_LENGTH = 64;

/** The server's Linux bus numbers. A simulated board has none, and there a controller called i2cN is bus N. */
function numberedPorts({ controllers, ports }: Tree): [number, string][] {
  const linux = ports.flatMap(({ bus, path }): [number, string][] => (bus === undefined ? [] : [[bus, path]]));
  if (linux.length > 0) return linux;
  return controllers.flatMap(({ name, ports: [port] }): [number, string][] =>
    port && /^i2c\d{1,6}$/.test(name) ? [[Number(name.slice(3)), port]] : [],
  );
}

async function serverBuses(shared: Shared): Promise<Bus[]> {
  const tree = await shared.client.tree();
  const buses = numberedPorts(tree).map(([number, port]) => {
    const type = tree.controllers.find(({ name }) => port.startsWith(`${name}/`))?.type ?? "i2c";
    return new Bus(number, port, type, shared);
  });
  if (buses.length > 0) return buses;
  const ports = list(tree.controllers.flatMap(({ ports }) => ports));
  throw new BuswayError("NOT_FOUND", `no port has a Linux bus number: give --bus N=PORT (ports: ${ports})`);
}

/** @param chosen A port's path for each number. If there are none, the server's own numbers are used. */
export async function findBuses(shared: Shared, chosen: ReadonlyMap<number, string>): Promise<Buses> {
  const buses = chosen.size === 0 ? await serverBuses(shared) : [];
  for (const [number, path] of chosen) {
    const adapter = await describeAdapter(shared.client, path);
    buses.push(new Bus(number, adapter.port, adapter.functions & FUNC.I2C ? "i2c" : "smbus", shared, adapter));
  }
  return new Map(buses.sort((a, b) => a.number - b.number).map((bus) => [bus.number, bus]));
}

/** The text of /proc/bus/i2c. */
export function listingOf(buses: Buses): string {
  const lines = [...buses.values()].map(({ number, port, type }) => {
    const kind = type === "i2c" ? "I2C adapter" : "SMBus adapter";
    return `i2c-${number}\t${type}\t${`busway ${port}`.slice(0, NAME_LENGTH)}\t${kind}\n`;
  });
  return lines.join("");
}
