import { quote } from "../../../common/text.js";
import { type DtNode, strings } from "./node.js";
import type { Notes } from "./notes.js";
import { asName, Names } from "./valid-names.js";

/**
 * Every use of a repeated label is numbered, the first too, so that the bare label cannot pick
 * one device out of several that the tree calls alike.
 */
export function chooseLabels(nodes: readonly DtNode[], reserved: readonly string[], notes: Notes): Map<DtNode, string> {
  const wishes = nodes.flatMap((node) => {
    const [text] = strings(node, "label");
    return text ? { node, text, name: asName(text, "label") } : [];
  });
  const uses = new Map(reserved.map((name) => [name, 1]));
  for (const { name } of wishes) uses.set(name, (uses.get(name) ?? 0) + 1);
  const names = new Names(uses.keys());
  return new Map(
    wishes.map(({ node, text, name }) => {
      const label = uses.get(name) === 1 ? name : names.take(name);
      const why = label === name ? "is not a valid name" : "is not unique";
      if (label !== text) notes.warn("label", node, `its label ${quote(text)} ${why}, and becomes ${label}`);
      return [node, label];
    }),
  );
}
