/** Walks the buses, and lists the devices that the tree puts on them. Whether they fit is decided later. */
import { formatAddress, isReserved, toAddress } from "../../../common/address.js";
import { hex } from "../../../common/text.js";
import type { Bus } from "./controllers.js";
import { baseName, cell, cells, compatibles, type DeviceTree, type DtNode, descendants, isEnabled } from "./node.js";
import { isBusName, type Notes } from "./notes.js";
import { type Keys, partOf } from "./part.js";
import { linesOf, type TreeLine } from "./pins.js";
import { asName, Names } from "./valid-names.js";

export interface Planned {
  readonly node: DtNode;
  readonly path: string;
  /** The mux or arbiter that it is behind. */
  readonly upstream: Planned | undefined;
  readonly keys: Keys;
  /** A mux has none, as it is of no use without its driver. */
  readonly rawName: string | undefined;
  readonly reset?: TreeLine | undefined;
  readonly select?: readonly TreeLine[];
  /** The nodes of a mux's channels, by port. */
  readonly channels: Map<string, DtNode>;
}

interface Segment {
  readonly port: string;
  readonly upstream: Planned | undefined;
}

const TEN_BIT = 0x8000_0000;
const OWN_ADDRESS = 0x4000_0000;
const AS_IT_IS = 0xffff_ffff;
const MOST_SELECT_PINS = 6;
/** Far beyond what the loader takes. It bounds a chain of muxes that name each other as parents. */
const MOST_PATH_LENGTH = 512;

const childNamed = (node: DtNode, name: string): DtNode | undefined =>
  node.children.find((child) => child.name === name && !child.properties.has("reg"));

const isAddressed = ({ properties }: DtNode): boolean => properties.has("compatible") && properties.has("reg");

class Planner {
  readonly planned: Planned[] = [];
  /** The muxes that name their bus, by that bus. */
  readonly #adopted = new Map<DtNode | undefined, DtNode[]>();
  readonly #muxNames = new Names();

  constructor(
    private readonly tree: DeviceTree,
    private readonly notes: Notes,
  ) {
    for (const node of descendants(tree.root)) {
      const parent = tree.phandles.get(cell(node, "i2c-parent") ?? -1);
      if (parent) this.#adopted.set(parent, [...(this.#adopted.get(parent) ?? []), node]);
    }
  }

  /** A node has one parent, by nesting or by phandle, so a cycle is never reached from a controller. */
  bus(node: DtNode, segment: Segment): void {
    if (node.properties.has("label")) this.notes.warn("label", node, "its label is not kept, as a port has none");
    const container = childNamed(node, "i2c-bus");
    const nested = (container ?? node).children.filter((child) => !child.properties.has("i2c-parent"));
    for (const child of [...nested, ...(this.#adopted.get(node) ?? [])]) {
      if (!isEnabled(child)) this.notes.leaveOut("disabled", child, "it is disabled");
      else if (segment.port.length > MOST_PATH_LENGTH) this.notes.leaveOut("mux", child, "it is behind too many muxes");
      else if (child.properties.has("i2c-parent")) this.#gpioMux(child, segment);
      else this.#device(child, segment);
    }
  }

  #device(node: DtNode, segment: Segment): undefined {
    const { notes } = this;
    const [reg, ...others] = cells(node, "reg");
    if (reg === undefined) return notes.leaveOut("address", node, "it has no address");
    const [value, tenBit] = [reg & ~(TEN_BIT | OWN_ADDRESS), (reg & TEN_BIT) !== 0];
    if (reg & OWN_ADDRESS) return notes.leaveOut("own-address", node, `${hex(value)} is the controller's own address`);
    if (value > (tenBit ? 0x3ff : 0x7f))
      return notes.leaveOut("address", node, `${hex(value)} is not a ${tenBit ? 10 : 7}-bit address`);
    if (others.some(Boolean)) notes.warn("address", node, "only the first of its addresses is kept");
    if (tenBit) notes.warn("address", node, "its 10-bit address needs a controller that can send one; ASPEED's cannot");

    const address = toAddress(value, tenBit);
    const { keys, rawName, portNames } = partOf(node, notes);
    const device: Planned = {
      node,
      path: `${segment.port}/${formatAddress(address)}`,
      upstream: segment.upstream,
      keys: { ...keys, ...(isReserved(address) && { "allow-reserved": true }) },
      rawName: portNames ? undefined : rawName,
      reset: this.#reset(node, portNames !== undefined),
      channels: new Map(),
    };
    this.planned.push(device);
    if (portNames) this.#channels(device, (channel) => portNames[channel]);
    else this.#behindOther(node, { port: segment.port, upstream: device });
  }

  #reset(node: DtNode, isMux: boolean): TreeLine | undefined {
    const property = ["reset-gpios", "reset-gpio"].find((name) => node.properties.has(name));
    if (!property) return undefined;
    const lines = isMux ? linesOf(this.tree, node, property, this.notes) : undefined;
    if (lines?.length === 1) return lines[0];
    const why = isMux ? `${property} does not name one line` : "only a mux has one";
    this.notes.warn("reset", node, `its reset line is not kept: ${why}`);
    return undefined;
  }

  /** Most children of a device are its own parts, such as LEDs and fans, but some are buses. */
  #behindOther(node: DtNode, segment: Segment): void {
    for (const child of node.children) {
      if (child.name === "i2c-arb") {
        const advice = "they answer only while this master has been granted the bus";
        this.notes.warn("arbiter", node, `an arbiter has no driver, so its devices are on ${segment.port}; ${advice}`);
        this.bus(child, segment);
      } else if (isBusName(child) || child.name === "i2c-mux" || child.children.some(isAddressed)) {
        this.notes.leaveOut("mux", child, `${node.name} has no driver that can connect it`);
      }
    }
  }

  #channels(mux: Planned, portName: (channel: number) => string | undefined): void {
    const seen = new Set<string>();
    for (const node of (childNamed(mux.node, "i2c-mux") ?? mux.node).children) {
      if (node.properties.has("gpio-hog")) continue;
      const channel = cell(node, "reg");
      const port = channel === undefined ? undefined : portName(channel);
      this.#channel(node, mux, port, seen);
      if (port !== undefined) seen.add(port);
    }
  }

  /** @param seen The ports of the nodes before it. */
  #channel(node: DtNode, mux: Planned, port: string | undefined, seen: ReadonlySet<string>): void {
    if (!isEnabled(node)) this.notes.leaveOut("disabled", node, "it is disabled");
    else if (port === undefined) this.notes.leaveOut("mux", node, "its reg is not one of its mux's channels");
    else if (seen.has(port)) this.notes.leaveOut("mux", node, `an earlier node is channel ${cell(node, "reg")}`);
    else if (node.properties.has("compatible") && node.children.length === 0)
      this.notes.leaveOut("mux", node, "it is a device where a channel belongs");
    else {
      mux.channels.set(port, node);
      this.bus(node, { port: `${mux.path}/${port}`, upstream: mux });
    }
  }

  #gpioMux(node: DtNode, { port, upstream }: Segment): undefined {
    const { notes } = this;
    if (!compatibles(node).includes("i2c-mux-gpio")) return notes.leaveOut("mux", node, "no driver can switch it");
    const select = linesOf(this.tree, node, "mux-gpios", notes);
    if (!select || select.length > MOST_SELECT_PINS)
      return notes.leaveOut("mux", node, `mux-gpios does not name 1 to ${MOST_SELECT_PINS} lines`);

    // The tree counts in logical values, and a port is named by the levels on the pins.
    const inverted = select.reduce((mask, { isActiveLow }, bit) => mask | (Number(isActiveLow) << bit), 0);
    const levels = (value: number | undefined): number | undefined =>
      value !== undefined && value < 2 ** select.length ? value ^ inverted : undefined;
    if (inverted) notes.warn("mux", node, `it has active-low pins, so channel N is port N xor ${inverted}`);
    if (node.properties.has("settle-time-us")) notes.warn("setting", node, "settle-time-us is not kept");

    const channels = (childNamed(node, "i2c-mux") ?? node).children;
    const ports = [...new Set(channels.flatMap((channel) => levels(cell(channel, "reg")) ?? []))];
    const idleState = cell(node, "idle-state") ?? AS_IT_IS;
    const idle = levels(idleState);
    const closes = idle !== undefined && !ports.includes(idle);
    if (!closes && idleState !== AS_IT_IS)
      notes.warn("mux", node, `idle-state ${idleState} is not a spare value, so it is a mux that cannot be closed`);
    const mux: Planned = {
      node,
      path: `${port}/${this.#muxNames.take(asName(baseName(node), "mux"))}`,
      upstream,
      keys: { part: "gpio-mux", ...(ports.length > 0 && { ports }), ...(closes && { idle }) },
      rawName: undefined,
      select,
      channels: new Map(),
    };
    this.planned.push(mux);
    this.#channels(mux, (channel) => levels(channel)?.toString());
  }
}

export function planDevices(tree: DeviceTree, buses: readonly Bus[], notes: Notes): Planned[] {
  const planner = new Planner(tree, notes);
  for (const { node, name } of buses) planner.bus(node, { port: `${name}/0`, upstream: undefined });
  return planner.planned;
}
