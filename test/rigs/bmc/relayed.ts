/** An emulated BMC that has no Node: only the relay, which dropbear starts for a key that can do nothing else. */
import { execFile } from "node:child_process";
import { copyFile, mkdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { PROJECT } from "../../../scripts/project.js";
import { buildStaticRelay } from "../../../scripts/relay.js";
import { type Bmc, bootBmc } from "./bmc.js";
import { BOOT_BMC } from "./stage.js";

export interface RelayedBmc {
  readonly bmc: Bmc;
  /** ssh's arguments, up to the command. */
  readonly ssh: readonly string[];
  /** For `--relay`. */
  readonly command: string;
}

const run = promisify(execFile);

/** The options of the limited key, as the manual gives them, so that those are what is tested. */
async function keyOptions(): Promise<string> {
  const options = /^(command="\S+"\S*) ssh-ed25519 /m.exec(await readFile(join(PROJECT, "docs/relay.md"), "utf8"))?.[1];
  if (!options) throw new Error("docs/relay.md shows no limited key");
  return options;
}

/** @param folder For the key, and for what appears as /app in the guest, which is all that is in it now. */
export async function bootRelayedBmc(folder: string): Promise<RelayedBmc> {
  // This installs ssh.
  await run(BOOT_BMC, ["--prepare"]);
  await copyFile(await buildStaticRelay("arm"), join(folder, "busway-relay"));
  const keys = join(folder, "keys");
  await mkdir(keys);
  const [key, authorizedKeys] = [join(keys, "key"), join(keys, "authorized_keys")];
  await run("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", key]);
  await writeFile(authorizedKeys, `${await keyOptions()} ${await readFile(`${key}.pub`, "utf8")}`);

  const command = "cp busway-relay /root && echo relay-installed && sleep 2147483647";
  const bmc = await bootBmc({ app: folder, authorizedKeys, command });
  await bmc.waitForLine(/relay-installed/);
  const options = {
    BatchMode: "yes",
    IdentitiesOnly: "yes",
    LogLevel: "ERROR",
    StrictHostKeyChecking: "accept-new",
    UserKnownHostsFile: join(keys, "known_hosts"),
  };
  const settings = Object.entries(options).map(([name, value]) => `-o${name}=${value}`);
  const ssh = ["-F/dev/null", `-i${key}`, ...settings, `ssh://root@${bmc.address}`];
  return { bmc, ssh, command: `ssh ${ssh.map((word) => `'${word}'`).join(" ")} ./busway-relay` };
}
