import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const withoutCode = (markdown: string) => markdown.replace(/^```[\s\S]*?^```/gm, "");

/** As GitHub and npm make them. */
function anchorsOf(page: string) {
  const headings = withoutCode(readFileSync(page, "utf8")).matchAll(/^#+ (.*)$/gm);
  return [...headings].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );
}

/** Each link within the project, from its README and docs, with whether its file and heading are in this folder. */
export function linksIn(folder: string) {
  const docs = readdirSync(join(folder, "docs")).filter((name) => name.endsWith(".md"));
  return ["README.md", ...docs.map((name) => `docs/${name}`)].flatMap((name) => {
    const page = join(folder, name);
    const links = withoutCode(readFileSync(page, "utf8")).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g);
    return [...links].map(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return { name, link, isAlive: existsSync(target) && (!anchor || anchorsOf(target).includes(anchor)) };
    });
  });
}
