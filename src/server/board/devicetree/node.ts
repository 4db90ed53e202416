/** A device tree's nodes, and the values of their properties. */

export interface DtNode {
  /** As in `eeprom@50`, and safe to print. */
  readonly name: string;
  readonly path: string;
  readonly parent: DtNode | undefined;
  readonly children: DtNode[];
  readonly properties: Map<string, Buffer>;
}

export interface DeviceTree {
  readonly root: DtNode;
  readonly phandles: ReadonlyMap<number, DtNode>;
}

/** Empty if the property is missing, or is not made of whole cells. */
export function cells(node: DtNode, name: string): number[] {
  const value = node.properties.get(name);
  if (!value || value.length % 4 !== 0) return [];
  return Array.from({ length: value.length / 4 }, (_, index) => value.readUInt32BE(index * 4));
}

export function cell(node: DtNode, name: string): number | undefined {
  const value = node.properties.get(name);
  return value && value.length > 0 && value.length % 4 === 0 ? value.readUInt32BE(0) : undefined;
}

export function strings(node: DtNode, name: string): string[] {
  return node.properties.get(name)?.toString("utf8").replace(/\0$/, "").split("\0") ?? [];
}

export function compatibles(node: DtNode): string[] {
  return strings(node, "compatible").map((name) => name.toLowerCase());
}

/** The name without its unit address. */
export function baseName({ name }: DtNode): string {
  return name.split("@")[0] ?? name;
}

export function isEnabled(node: DtNode | undefined): boolean {
  if (!node) return true;
  const [status = "okay"] = strings(node, "status");
  return (status === "okay" || status === "ok") && isEnabled(node.parent);
}

export function descendants(node: DtNode): DtNode[] {
  return node.children.flatMap((child) => [child, ...descendants(child)]);
}
