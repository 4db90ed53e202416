/** What the board file cannot say. Whatever is left out of it goes through here. */
import { type DtNode, descendants } from "./node.js";

export type WarningKind =
  | "disabled"
  | "bus"
  | "bus-number"
  | "own-address"
  | "address"
  | "mux"
  | "arbiter"
  | "reset"
  | "pins"
  | "label"
  | "part"
  | "setting"
  | "behind";

export interface Warning {
  readonly kind: WarningKind;
  /** It begins with the path of a node. */
  readonly text: string;
  readonly isLeftOut: boolean;
}

export const isBusName = ({ name }: DtNode): boolean => /^i2c(-bus|-gpio|-arb|-gate)?(-?\d+)?(@|$)/.test(name);

/** As opposed to a mux's channel, or to a part of a device such as an LED. */
export function looksLikeDevice(node: DtNode): boolean {
  const { properties, parent } = node;
  return properties.has("compatible") || (properties.has("reg") && !isBusName(node) && !!parent && isBusName(parent));
}

export class Notes {
  readonly warnings: Warning[] = [];
  readonly #leftOut = new Set<DtNode>();

  warn(kind: WarningKind, node: DtNode, text: string): void {
    this.warnings.push({ kind, text: `${node.path}: ${text}`, isLeftOut: false });
  }

  /** Whether it, or a node that it is under, has been left out. */
  isLeftOut(node: DtNode | undefined): boolean {
    return node !== undefined && (this.#leftOut.has(node) || this.isLeftOut(node.parent));
  }

  /** Names the node, and each device under it. */
  leaveOut(kind: WarningKind, node: DtNode, reason: string): undefined {
    this.#leaveOut(kind, node, reason);
    for (const other of descendants(node).filter(looksLikeDevice))
      this.#leaveOut("behind", other, `it is under ${node.name}, which is left out`);
  }

  #leaveOut(kind: WarningKind, node: DtNode, reason: string): void {
    if (this.#leftOut.has(node)) return;
    this.#leftOut.add(node);
    this.warnings.push({ kind, text: `${node.path}: left out: ${reason}`, isLeftOut: true });
  }
}
