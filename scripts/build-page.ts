/** Bundles the page of `busway web`. */
import { rm } from "node:fs/promises";
import { build } from "esbuild";
import { PROJECT, packagesIn } from "./project.js";

/** Replaces whatever is in the folder. Returns the folders of the packages whose code is in the page. */
export async function buildPage(folder: string): Promise<string[]> {
  await rm(folder, { recursive: true, force: true });
  const { metafile } = await build({
    absWorkingDir: PROJECT,
    entryPoints: ["src/page/index.html", "src/page/icon.svg", "src/page/main.tsx"],
    loader: { ".html": "copy", ".svg": "copy" },
    outdir: folder,
    bundle: true,
    format: "esm",
    // The first releases that have `light-dark()`.
    target: ["chrome123", "firefox120", "safari17.5"],
    minify: true,
    metafile: true,
    logLevel: "error",
  });
  return packagesIn(metafile);
}
