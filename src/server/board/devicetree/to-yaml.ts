import { Document, isMap, isPair, isScalar, visit } from "yaml";
import { printable } from "../../../common/text.js";

const SPREAD = ["pins", "sensors"];

/** An entry takes one line, unless it names pins or sensors. The comments go at the end, and each stays on its line. */
export function toYaml(board: object, comments: readonly string[]): string {
  const document = new Document(board, { aliasDuplicateObjects: false });
  visit(document, {
    Map(_, map, ancestors) {
      const parent = ancestors.at(-1);
      const isSpread = SPREAD.some((key) => isMap(map.get(key)) || (isPair(parent) && String(parent.key) === key));
      map.flow = ancestors.filter(isMap).length >= 2 && !isSpread;
      for (const { key } of map.items.filter(hasNumberKey)) if (isScalar(key)) key.value = Number(key.value);
    },
    Seq(_, sequence) {
      sequence.flow = true;
    },
  });
  if (comments.length > 0) document.comment = comments.map((text) => ` ${printable(text)}`).join("\n");
  return document.toString({ lineWidth: 0 }).trimEnd();
}

function hasNumberKey({ key }: { readonly key: unknown }): boolean {
  return isScalar(key) && /^\d+$/.test(String(key.value));
}
