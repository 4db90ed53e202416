/** `npm run fuzz [-- LIBFUZZER'S FLAGS]` fuzzes the relay under the address and undefined-behaviour sanitizers. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { PROJECT, runAsScript } from "../../../scripts/project.js";
import { compileRelay, RELAY_FLAGS, RELAY_SOURCES } from "../../../scripts/relay.js";
import { GPIO_BYTES, GPIO_IOCTL, packConfig } from "../../../src/server/backends/linux/gpio/structs.js";
import { Writer } from "../../../src/server/backends/linux/relay/bytes.js";
import { toFrame } from "../../../src/server/backends/linux/relay/frames.js";
import { writeRequest } from "../../../src/server/backends/linux/relay/lists.js";
import { writeChores } from "../../../src/server/backends/linux/relay/orders.js";
import { REQUEST, type RequestName } from "../../../src/server/backends/linux/relay/protocol.js";
import { readWord, sendByte, step, transfer, writeByte } from "../requests.js";
import { EEPROM, makeSysfs, NODE } from "../sysfs.js";

const REPLACED = ["main.c", "workers.c", "handles.c"];
const FAKED = ["open", "ioctl", "write", "nanosleep", "clock_gettime"];

function buildFuzzer(): Promise<string> {
  const sources = RELAY_SOURCES.filter((file) => !REPLACED.includes(basename(file)));
  return compileRelay("clang", [
    // With 64-bit offsets, glibc's header would send `open` to a name of its own.
    ...RELAY_FLAGS.filter((flag) => !flag.endsWith("_BITS=64")),
    ...["-g", "-O1", "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"],
    ...FAKED.map((name) => `-D${name}=fake_${name}`),
    ...[join(PROJECT, "test/relay/fuzz/target.c"), ...sources],
  ]);
}

type Request = readonly [RequestName, Writer];

/** Good conversations, which between them use every request. */
function seeds(): Request[][] {
  const [ADAPTER, CHIP, LINE] = [1, 2, 3];
  const word = (value: number): Writer => new Writer().u32(value);
  const file = (path: string): Writer => new Writer().u8(1).counted(Buffer.from(path));
  const ioctl = (handle: number, code: number, size: number): Request => [
    "gpioIoctl",
    word(handle).u32(code).bytes(new Uint8Array(size)),
  ];
  const list = word(ADAPTER).u8(true);
  for (const request of [
    sendByte(0x72, 1),
    { ...readWord(0x48, 0), bus: 2 },
    transfer(0x54, [0, 0], 40),
    readWord(0x44, 0),
  ])
    writeRequest(list, request);
  const config = packConfig("low");
  const chores = (body: Writer): Writer => {
    const first = [step(writeByte(0x20, 1, 2), { keepBits: 0xfd }), { kind: "line", fd: LINE, config } as const];
    writeChores(body, [first, [step(transfer(0x33, [0], 1), { mayFail: true, delayMs: 5 })]], (fd) => fd);
    return body;
  };
  const adapter: Request[] = [["openAdapter", word(1)]];
  const line: Request[] = [...adapter, ["openChip", word(0)], ioctl(CHIP, GPIO_IOCTL.request, GPIO_BYTES.request)];
  return [
    [...adapter, ["runList", list], ["interrupt", word(ADAPTER)], ["runList", list], ["close", word(ADAPTER)]],
    [...adapter, ["setTimeout", word(ADAPTER).u32(5)], ["findOwned", word(1)], ["ping", new Writer()]],
    [...line, ["leaveOrder", chores(word(ADAPTER))], ["timeOrder", chores(word(ADAPTER).u32(3))], ["runList", list]],
    [
      ...line,
      ["timeOrder", word(LINE).u32(50).bytes(new Uint8Array(config))],
      ["leaveOrder", word(LINE).bytes(new Uint8Array(config))],
      ioctl(LINE, GPIO_IOCTL.setConfig, GPIO_BYTES.config),
      ioctl(LINE, GPIO_IOCTL.getValues, GPIO_BYTES.values),
      ["close", word(CHIP)],
    ],
    [
      ["findChips", new Writer()],
      ["listFolder", file("bus/i2c/devices/1-0048")],
      ["readFile", file(`${NODE}/label`).u32(0).u32(100)],
      ["readFile", file("bus/i2c/devices/1-0048/outside").u32(0).u32(100)],
      ["writeFile", file(`${EEPROM}/eeprom`).u32(2).u32(1).u8(7)],
    ],
  ];
}

/** What it finds is kept in the folder, for the next run to go on from. */
export async function fuzz(
  folder: string,
  flags: readonly string[],
  onOutput: (text: string) => void,
): Promise<number> {
  const corpus = join(folder, "corpus");
  mkdirSync(corpus, { recursive: true });
  const machine = join(realpathSync(folder), "machine");
  rmSync(machine, { recursive: true, force: true });
  makeSysfs(join(machine, "sys"));
  for (const [index, requests] of seeds().entries()) {
    const all: Request[] = [["hello", new Writer().u32(1000)], ...requests];
    const frames = all.map(([name, body], at) => toFrame(REQUEST[name], at + 1, body.written));
    // In small pieces, each handle is open before the request that uses it has all come.
    writeFileSync(join(corpus, `seed-${index}`), Buffer.concat([Uint8Array.of(2), ...frames]));
  }
  const env = { ...process.env, BUSWAY_SYSFS: join(machine, "sys") };
  const child = spawn(await buildFuzzer(), ["-timeout=60", ...flags, corpus], { cwd: folder, env });
  child.stderr.setEncoding("utf8").on("data", onOutput);
  const [status] = await once(child, "close");
  return status ?? 1;
}

await runAsScript(import.meta.url, async () => {
  const flags = ["-max_total_time=600", ...process.argv.slice(2)];
  process.exitCode = await fuzz(join(PROJECT, "build/fuzz"), flags, (text) => process.stderr.write(text));
});
