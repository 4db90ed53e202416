/** Boots Linux, puts each chip before its driver in turn, and gathers what the driver reports. */
import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { overlaySource, type Question } from "./overlay.js";

/** A register that the driver's probe changed, and its bytes in hex. */
export type Change = readonly [page: number, command: number, bytes: string];

export interface Answer {
  /** Whether the driver took the chip, and the kernel lived to show all its attributes. */
  readonly bound: boolean;
  /** In hwmon's units: mV, mA, µW, m°C and RPM. */
  readonly attributes: Record<string, number | string>;
  readonly changes: Change[];
  /** What the kernel said, and the commands whose reads were refused. */
  readonly log: string[];
}

/** The console's lines for each case that was begun. A driver that crashes or hangs ends the boot. */
function boot(kernel: string, initrd: string, first: number, last: number): string[][] {
  const machine = "-accel tcg -m 256 -nodefaults -display none -no-reboot -serial stdio".split(" ");
  const options = "console=ttyS0 printk.devkmsg=on loglevel=8 oops=panic panic=-1 reboot=t fw_devlink=off noapic";
  const { stdout, stderr } = spawnSync(
    "qemu-system-x86_64",
    [...machine, "-kernel", kernel, "-initrd", initrd, "-append", `${options} first=${first} last=${last}`],
    { encoding: "utf8", maxBuffer: 1 << 30, timeout: 120_000 + 5000 * (last - first) },
  );
  const [start = "", ...cases] = (stdout ?? "").replaceAll("\r", "").split(/^@case\n/m);
  if (cases.length === 0) throw new Error(`the guest did not start:\n${start.slice(-2000)}${stderr ?? ""}`);
  return cases.map((lines) => lines.trimEnd().split("\n"));
}

function answerIn(lines: readonly string[]): Answer {
  const end = lines.indexOf("@done");
  const attributes: Answer["attributes"] = {};
  const changes: Change[] = [];
  const log = new Set<string>();
  for (const line of end < 0 ? lines : lines.slice(0, end)) {
    const [tag, first = "", ...rest] = line.split(" ");
    const value = rest.join(" ");
    if (tag === "@value") attributes[first] = /^-?\d+$/.test(value) ? Number(value) : value;
    else if (tag === "@register") changes.push([Number(first), Number(rest[0]), rest[1] ?? ""]);
    else if (tag !== "@write") log.add(line);
  }
  return { bound: end >= 0 && lines.some((line) => line.startsWith("@bound")), attributes, changes, log: [...log] };
}

export function askLinux(questions: readonly Question[]): Answer[] {
  const builder = fileURLToPath(new URL("build-kernel", import.meta.url));
  const built = execFileSync(builder, { encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] }).trim();
  const compatibles = readFileSync(join(built, "compatibles"), "utf8").split("\n");
  const cwd = mkdtempSync(join(tmpdir(), "busway-hwmon-"));
  const tool = (file: string, args: string[], input: string): Buffer =>
    execFileSync(file, args, { input, cwd, stdio: "pipe", maxBuffer: 1 << 30 });
  try {
    // The overlays travel in the initrd, as QEMU's -dtb can hand over a large tree with bytes changed.
    const names = questions.map((question, index) => {
      tool(join(built, "dtc"), ["-q", "-O", "dtb", "-o", `case-${index}`], overlaySource(question, index, compatibles));
      return `case-${index}\n`;
    });
    const initrd = join(cwd, "initrd");
    const overlays = tool("cpio", ["-o", "-H", "newc"], names.join(""));
    writeFileSync(initrd, Buffer.concat([readFileSync(join(built, "initrd")), overlays]));
    const logs: string[][] = [];
    while (logs.length < questions.length)
      logs.push(...boot(join(built, "kernel"), initrd, logs.length, questions.length - 1));
    return logs.map(answerIn);
  } finally {
    rmSync(cwd, { recursive: true });
  }
}
