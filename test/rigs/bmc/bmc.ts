/** The emulated BMC, for tests that need a real kernel. README.md has its wiring. */
import { spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { qmp } from "./qmp.js";
import { runInGuest, type ShellResult } from "./shell.js";
import { BOOT_BMC } from "./stage.js";

export type { ShellResult } from "./shell.js";
export { stageApp } from "./stage.js";

const SERVER_PORT = 50151;
const SSH_PORT = 22;

export interface BmcOptions {
  /** A folder that appears as /app, where commands start. */
  readonly app?: string;
  /** The BMC runs until this shell command ends. Without one, it runs until it is stopped. */
  readonly command?: string;
  /** A file of public keys. With it, the guest has no Node, and runs an ssh server. */
  readonly authorizedKeys?: string;
  /** Called with each line of the console. */
  readonly onLine?: (line: string) => void;
}

export interface Bmc {
  /** `127.0.0.1:PORT`, which reaches whatever listens on 0.0.0.0:50151 in the guest, or else its ssh server. */
  readonly address: string;
  /** The console so far. */
  readonly lines: readonly string[];
  /** The command's exit status. */
  readonly exited: Promise<number>;
  /** The first line that matches, past or to come. Rejects, with the console, if the BMC ends first. */
  waitForLine(pattern: RegExp): Promise<string>;
  /** Reads a property of a QEMU device, named by its id (`temp-a`) or its whole path (`/machine/soc/gpio`). */
  get(device: string, property: string): Promise<unknown>;
  set(device: string, property: string, value: number | boolean | string): Promise<void>;
  /** While it is out, every packet to or from the guest is dropped, those of `shell` too. */
  plugNetwork(isIn: boolean): Promise<void>;
  /** Runs a shell command in the guest, beside the main one. */
  shell(command: string): Promise<ShellResult>;
  stop(): Promise<void>;
}

/** Both are held until both are known, so they differ. */
export async function twoFreePorts(): Promise<[number, number]> {
  const servers = [createServer(), createServer()] as const;
  await Promise.all(servers.map((server) => once(server.listen(0, "127.0.0.1"), "listening")));
  const portOf = (index: 0 | 1): number => (servers[index].address() as AddressInfo).port;
  const ports: [number, number] = [portOf(0), portOf(1)];
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

function qomPath(device: string): string {
  return device.startsWith("/") ? device : `/machine/peripheral/${device}`;
}

/** Resolves once the guest is up and its command is about to start. */
export async function bootBmc({
  app,
  command = "sleep 2147483647",
  authorizedKeys,
  onLine,
}: BmcOptions = {}): Promise<Bmc> {
  const [port, shellPort] = await twoFreePorts();
  const folder = await mkdtemp(join(tmpdir(), "bmc-"));
  const socket = join(folder, "qmp");
  const flags = [
    "--forward",
    `${port}:${authorizedKeys ? SSH_PORT : SERVER_PORT}`,
    "--shell",
    String(shellPort),
    "--qmp",
    socket,
  ];
  if (app !== undefined) flags.push("--app", app);
  if (authorizedKeys) flags.push("--ssh", authorizedKeys);
  const child = spawn(BOOT_BMC, [...flags, "--", command], { stdio: ["ignore", "pipe", "pipe"] });
  const terminate = (): void => void child.kill("SIGTERM");
  process.once("exit", terminate);

  const lines: string[] = [];
  const changes = new EventEmitter().setMaxListeners(0);
  const record = (line: string): void => {
    lines.push(line);
    onLine?.(line);
    changes.emit("change");
  };
  for (const input of [child.stdout, child.stderr]) createInterface({ input, crlfDelay: Infinity }).on("line", record);
  child.on("error", (error) => record(error.message));

  let ended = false;
  const exited = new Promise<number | null>((resolve) => child.on("close", resolve)).then(async (status) => {
    process.off("exit", terminate);
    ended = true;
    changes.emit("change");
    await rm(folder, { recursive: true, force: true });
    return status ?? 1;
  });

  const bmc: Bmc = {
    address: `127.0.0.1:${port}`,
    lines,
    exited,
    async waitForLine(pattern) {
      for (;;) {
        const found = lines.find((line) => line.search(pattern) >= 0);
        if (found !== undefined) return found;
        if (ended) throw new Error(`the BMC ended without printing ${pattern}:\n${lines.join("\n")}`);
        await once(changes, "change");
      }
    },
    get: (device, property) => qmp(socket, "qom-get", { path: qomPath(device), property }),
    async set(device, property, value) {
      await qmp(socket, "qom-set", { path: qomPath(device), property, value });
    },
    async plugNetwork(up) {
      await qmp(socket, "set_link", { name: "network", up });
    },
    shell: (line) => runInGuest(shellPort, line),
    async stop() {
      terminate();
      await exited;
    },
  };
  await bmc.waitForLine(/bmc-shell-ready/);
  return bmc;
}
