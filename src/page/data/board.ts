/** A server's tree, arranged for drawing. */
import type { ControllerInfo, DeviceInfo, PortInfo, TopicValue } from "./types.js";

export interface Board {
  readonly controllers: readonly ControllerInfo[];
  readonly devices: Map<string, DeviceInfo>;
  /** The devices on each port, in order of address. Every port has an entry. */
  readonly onPort: Map<string, readonly DeviceInfo[]>;
  readonly quarantines: Map<string, PortInfo["quarantine"]>;
}

function add({ devices, onPort }: Board, device: DeviceInfo): void {
  devices.set(device.path, device);
  const neighbours = [...(onPort.get(device.port) ?? []), device];
  onPort.set(
    device.port,
    neighbours.sort((a, b) => (a.path < b.path ? -1 : 1)),
  );
  for (const port of device.mux?.ports ?? []) onPort.set(port, []);
}

function remove({ devices, onPort, quarantines }: Board, device: DeviceInfo): void {
  devices.delete(device.path);
  onPort.set(device.port, onPort.get(device.port)?.filter(({ path }) => path !== device.path) ?? []);
  for (const port of device.mux?.ports ?? []) {
    onPort.delete(port);
    quarantines.delete(port);
  }
}

/** The maps are changed in place, since a board may have thousands of devices and get them one by one. */
export function applyChange(board: Board | undefined, change: TopicValue<"tree">): Board {
  if (change.kind === "snapshot") {
    const { controllers, ports, devices } = change.tree;
    const fresh: Board = {
      controllers,
      devices: new Map(),
      onPort: new Map(ports.map(({ path }) => [path, []])),
      quarantines: new Map(ports.map(({ path, quarantine }) => [path, quarantine])),
    };
    for (const device of devices) add(fresh, device);
    return fresh;
  }
  if (!board) throw new Error("a change to the tree came before the tree");
  if (change.kind === "port") board.quarantines.set(change.port.path, change.port.quarantine);
  else if (change.kind === "added") add(board, change.device);
  else remove(board, change.device);
  return { ...board };
}
