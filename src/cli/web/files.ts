/** Serves the page's few files from memory. No request names anything on disk. */
import { readFile } from "node:fs/promises";
import type { IncomingMessage, ServerResponse } from "node:http";
import { causeOf } from "../../common/files.js";
import { PAGE_FOLDER } from "../page-folder.js";
import { GUARD_HEADERS, type Guard } from "./guard.js";

const FILES = [
  { path: "/", name: "index.html", type: "text/html" },
  { path: "/main.js", name: "main.js", type: "text/javascript" },
  { path: "/main.css", name: "main.css", type: "text/css" },
  { path: "/icon.svg", name: "icon.svg", type: "image/svg+xml" },
];

interface PageFile {
  readonly type: string;
  readonly content: Buffer | string;
}

export type PageFiles = ReadonlyMap<string, PageFile>;

export async function readPage(): Promise<PageFiles> {
  const files = new Map<string, PageFile>();
  for (const { path, name, type } of FILES) {
    const content = await readFile(new URL(name, PAGE_FOLDER)).catch((error: unknown) => {
      throw new Error(
        `cannot read the page (${causeOf(error)}). The bundle for a BMC has none: run busway web on your own machine, from the npm package`,
      );
    });
    files.set(path, { type, content });
  }
  return files;
}

export function serveFile(files: PageFiles, guard: Guard, request: IncomingMessage, response: ServerResponse): void {
  const send = (status: number, { type, content }: PageFile): void =>
    void response.writeHead(status, { ...GUARD_HEADERS, "content-type": `${type}; charset=utf-8` }).end(content);
  const refuse = (status: number, why: string): void => send(status, { type: "text/plain", content: `${why}\n` });

  const file = files.get(request.url?.split("?")[0] ?? "");
  if (!guard.admitsRequest(request.headers)) refuse(403, "Open the URL that busway web printed.");
  else if (request.method !== "GET" && request.method !== "HEAD") refuse(405, "Only GET is served.");
  else if (!file) refuse(404, "There is no such page.");
  else send(200, file);
}
