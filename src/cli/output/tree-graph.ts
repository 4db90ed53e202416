/** The tree in the languages of Graphviz and Mermaid. */
import type { Tree } from "../../client/index.js";
import { printable } from "../../common/text.js";
import { type Box, boxes, lastComponent } from "./tree-text.js";

interface Node {
  /** Made up, so that text from the board appears only inside a label. */
  readonly id: string;
  readonly parent: string | undefined;
  readonly kind: Box["kind"];
  readonly lines: readonly string[];
}

function nodesOf(tree: Tree): Node[] {
  const nodes: Node[] = [];
  const add = (box: Box, parent: string | undefined): void => {
    const id = `n${nodes.length}`;
    const heading = `${parent ? lastComponent(box.path) : box.path} ${box.title}`.trim();
    const lines = [heading, box.label ?? "", box.notes.join(", ")].filter(Boolean).map(printable);
    nodes.push({ id, parent, kind: box.kind, lines });
    for (const child of box.children) add(child, id);
  };
  for (const box of boxes(tree)) add(box, undefined);
  return nodes;
}

const SHAPES = {
  controller: { dot: "box3d", mermaid: ["[[", "]]"] },
  port: { dot: "ellipse", mermaid: ["([", "])"] },
  device: { dot: "box", mermaid: ["[", "]"] },
} as const;

function dot(tree: Tree): string {
  // Graphviz reads HTML entities even in a plain string.
  const escaped = (text: string): string => text.replace(/["\\]/g, "\\$&").replaceAll("&", "&amp;");
  const body = nodesOf(tree).flatMap(({ id, parent, kind, lines }) => [
    `  ${id} [shape=${SHAPES[kind].dot}, label="${lines.map(escaped).join("\\n")}"];`,
    ...(parent ? [`  ${parent} -> ${id};`] : []),
  ]);
  return ["digraph busway {", "  rankdir=LR;", "  edge [arrowhead=none];", ...body, "}"].join("\n");
}

function mermaid(tree: Tree): string {
  // A label can hold HTML, Markdown and directives, so all but the plainest characters become entity codes.
  const escaped = (text: string): string => text.replace(/[^a-z\d ,./-]/giu, (one) => `#${one.codePointAt(0)};`);
  const body = nodesOf(tree).map(({ id, parent, kind, lines }) => {
    const [open, close] = SHAPES[kind].mermaid;
    return `  ${parent ? `${parent} --- ` : ""}${id}${open}"${lines.map(escaped).join("<br>")}"${close}`;
  });
  return ["flowchart LR", ...body].join("\n");
}

export const GRAPHS = { dot, mermaid };
