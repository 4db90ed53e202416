/** Gets what a build needs from Debian: programs for this machine, and libraries for any architecture. */
import { execFile, spawnSync } from "node:child_process";
import { mkdir, readdir, rm, writeFile } from "node:fs/promises";
import { userInfo } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

const run = promisify(execFile);

/** Installs the package, unless the shell command succeeds already. That takes root, or sudo. */
export function ensurePackage(debianPackage: string, probe: string): void {
  if (spawnSync("sh", ["-c", probe]).status === 0) return;
  const apt = `${process.getuid?.() === 0 ? "" : "sudo "}env DEBIAN_FRONTEND=noninteractive apt-get -qq`;
  console.error(`Installing ${debianPackage}`);
  const command = `${apt} update && ${apt} install -y --no-install-recommends ${debianPackage} >/dev/null`;
  if (spawnSync("sh", ["-c", command], { stdio: "inherit" }).status !== 0)
    throw new Error(`the build needs ${debianPackage}, and apt could not install it`);
}

/** Unpacks packages into a folder. apt checks them as usual, but with a state of its own, so this machine's stays. */
export async function unpackPackages(architecture: string, packages: readonly string[], folder: string): Promise<void> {
  const work = join(folder, "apt");
  for (const name of ["lists/partial", "cache/archives/partial", "debs"])
    await mkdir(join(work, name), { recursive: true });
  await writeFile(join(work, "status"), "");
  const options = Object.entries({
    "APT::Architecture": architecture,
    "APT::Architectures::": architecture,
    "APT::Sandbox::User": userInfo().username,
    "Acquire::Languages": "none",
    "Dir::State::Lists": join(work, "lists"),
    "Dir::State::status": join(work, "status"),
    "Dir::Cache": join(work, "cache"),
  }).flatMap(([name, value]) => ["-o", `${name}=${value}`]);
  const cwd = join(work, "debs");
  try {
    await run("apt-get", [...options, "-qq", "update"]);
    await run("apt-get", [...options, "-qq", "download", ...packages], { cwd });
  } catch (cause) {
    const why = cause instanceof Error ? cause.message.trim().split("\n").at(-1) : cause;
    throw new Error(`cannot download Debian's ${packages.join(" and ")} for ${architecture}: ${why}`, { cause });
  }
  for (const file of await readdir(cwd)) await run("dpkg-deb", ["-x", file, folder], { cwd });
  await rm(work, { recursive: true });
}
