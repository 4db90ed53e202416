/**
 * `npm run image -- [--tag NAME]` builds the container image from this machine's own Node, so nothing is pulled.
 * CONTAINER_ENGINE names the engine. The default is docker if it answers, or else podman.
 */
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { cp, mkdir, mkdtemp, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { parseArgs, promisify } from "node:util";
import { archOf, bundle, PROJECT } from "./bundle.js";
import { runAsScript } from "./project.js";

/** `flock` guards the state directory, and `env` is in the first line of busway.js. */
const PROGRAMS = { node: process.execPath, flock: "/usr/bin/flock", env: "/usr/bin/env" };

/** The Debian packages that those programs and their libraries come from. */
const PACKAGES = ["nodejs", "util-linux", "coreutils", "libc6", "libstdc++6", "libgcc-s1"];

const run = promisify(execFile);

/** The shared libraries that a program loads, and the loader itself. */
export async function librariesOf(program: string): Promise<string[]> {
  const { stdout } = await run("ldd", [program]);
  return stdout.match(/\/\S+(?= \(0x)/g) ?? [];
}

async function findEngine(): Promise<string> {
  const chosen = process.env["CONTAINER_ENGINE"];
  if (chosen) return chosen;
  for (const engine of ["docker", "podman"]) {
    if (await run(engine, ["info"]).catch(() => undefined)) return engine;
  }
  throw new Error("neither docker nor podman answers: start one of them");
}

async function stage(context: string): Promise<void> {
  const root = join(context, "root");
  const copy = (from: string, to: string) => cp(from, join(root, to), { dereference: true });
  await bundle(archOf(process.arch), join(root, "opt/busway"));
  for (const [name, program] of Object.entries(PROGRAMS)) {
    await copy(program, `usr/bin/${name}`);
    for (const library of await librariesOf(program)) await copy(library, library);
  }
  await symlink("../../opt/busway/busway.js", join(root, "usr/bin/busway"));

  for (const notice of PACKAGES.map((name) => `/usr/share/doc/${name}/copyright`)) {
    if (existsSync(notice)) await copy(notice, notice);
  }
  const nodeLicence = join(dirname(process.execPath), "../LICENSE");
  if (existsSync(nodeLicence)) await copy(nodeLicence, "usr/share/doc/nodejs/LICENSE");

  await mkdir(join(root, "etc"));
  await writeFile(join(root, "etc/passwd"), "busway:x:65532:65532::/var/lib/busway:/nonexistent\n");
  await writeFile(join(root, "etc/group"), "busway:x:65532:\n");
  await mkdir(join(context, "state/busway"), { recursive: true });
  // Whatever the umask here, the image's user has to read all of it.
  await run("chmod", ["-R", "a+rX", root]);
  await cp(join(PROJECT, "packaging/Dockerfile"), join(context, "Dockerfile"));
}

/** Resolves to the image's size in bytes. */
export async function buildImage(tag: string): Promise<number> {
  if (process.platform !== "linux") throw new Error("the image takes this machine's Node, so build it on Linux");
  const engine = await findEngine();
  const context = await mkdtemp(join(tmpdir(), "busway-image-"));
  try {
    await stage(context);
    await run(engine, ["build", "--tag", tag, context]);
    return Number((await run(engine, ["image", "inspect", "--format", "{{.Size}}", tag])).stdout);
  } finally {
    await rm(context, { recursive: true, force: true });
  }
}

await runAsScript(import.meta.url, async () => {
  const { tag = "busway" } = parseArgs({ options: { tag: { type: "string" } } }).values;
  console.log(`${tag}: ${Math.round((await buildImage(tag)) / 1e6)} MB`);
});
