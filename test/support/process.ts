/** The built command, and other programs, as child processes. They are killed with the test. */
import { spawn } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const CLI = join(ROOT, process.env["BUSWAY_TEST_BUILD"] ?? "dist", "cli/main.js");

export function scratch(): string {
  const folder = mkdtempSync(join(tmpdir(), "busway-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Anything but text or bytes is written as JSON. */
export function scratchFile(name: string, content: string | Uint8Array | object): string {
  const file = join(scratch(), name);
  writeFileSync(file, typeof content === "string" || content instanceof Uint8Array ? content : JSON.stringify(content));
  return file;
}

export function start(command: string, args: readonly string[], env: NodeJS.ProcessEnv = {}, cwd = ROOT) {
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env } });
  // A test may wait for many lines at once.
  child.stdout.setMaxListeners(0);
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
    });
  }
  const exited = new Promise<{ status: number | null; stdout: string; stderr: string }>((resolve, reject) =>
    child.on("error", reject).on("close", (status) => resolve({ status, ...output })),
  );
  onTestFinished(() => void child.kill("SIGKILL"));
  /** Resolves to the match once the stream has printed it. */
  const printed = (pattern: RegExp, stream: "stdout" | "stderr" = "stdout") =>
    new Promise<RegExpExecArray>((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(output[stream]);
        if (!match) return;
        child[stream].off("data", look);
        resolve(match);
      };
      child[stream].on("data", look);
      look();
      exited.then(
        () => reject(new Error(`exited without printing ${pattern}:\n${output.stdout}${output.stderr}`)),
        reject,
      );
    });
  return { child, output, exited, printed };
}

export function startCli(args: readonly string[], env?: NodeJS.ProcessEnv) {
  return start(process.execPath, [CLI, ...args], env);
}

/** Runs the command to its end against a server. A string is split at its spaces. */
export function busway(server: string, args: string | readonly string[], env?: NodeJS.ProcessEnv) {
  return startCli(typeof args === "string" ? args.split(" ") : args, { BUSWAY_SERVER: server, ...env }).exited;
}

/** `busway serve`, on a free port unless the arguments name another. */
export async function serve(args: readonly string[], env?: NodeJS.ProcessEnv) {
  const server = startCli(["serve", "--listen", "127.0.0.1:0", ...args], env);
  const [, address = ""] = await server.printed(/^listening on (\S+)\n/m);
  return { ...server, address };
}
