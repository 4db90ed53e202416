/** The NVMe basic management command, which a drive answers at 0x6a: two SMBus blocks, of status and of identity. */
import { toNumber } from "../../common/bytes.js";
import { BuswayError } from "../../common/errors.js";
import { hex } from "../../common/text.js";
import type { DeviceIo } from "./device-io.js";
import { type Alarm, type Control, defineDriver, type Inspection, type Measurement } from "./driver.js";
import { chipText } from "./identification.js";
import { faulty, measured, signed, TEMP } from "./sensor-registers.js";

const STATUS = { command: 0x00, length: 6 };
const IDENTITY = { command: 0x08, length: 22 };

/** In the status flags. */
const NOT_READY = 0x40;
const FUNCTIONAL = 0x20;

/** By bit. A warning's bit is zero while it holds. */
const WARNINGS = ["spare-capacity", "temperature", "reliability", "read-only", "backup-failed"];

async function readBlock(io: DeviceIo, { command, length }: typeof STATUS): Promise<Uint8Array> {
  const block = await io.readBlock(command);
  if (block.length >= length) return block;
  const why = `command ${command} gave ${block.length} bytes, where an NVMe drive gives ${length}`;
  throw new BuswayError("DEVICE_FAULT", `${io.device.path}: ${why}`, { wireTouched: true });
}

function notReady(why: string): Measurement {
  return { ...TEMP, error: new BuswayError("NOT_READY", why, { wireTouched: true }) };
}

function temperature([flags = 0, , code = 0]: Uint8Array): Measurement {
  if (flags & NOT_READY) return notReady("the drive is still starting");
  if (!(flags & FUNCTIONAL)) return faulty(TEMP, "the drive says that it has failed");
  if (code === 0x80) return notReady("the drive has no temperature from the last five seconds");
  if (code === 0x81) return faulty(TEMP, "the drive says that its sensor has failed");
  if (code === 0x7f) return faulty(TEMP, "it is 127 °C or more");
  if (code === 0xc4) return faulty(TEMP, "it is -60 °C or less");
  if (code > 0x81 && code < 0xc4) return faulty(TEMP, `it gives ${hex(code)}, which is reserved`);
  return measured(TEMP, signed(code, 8));
}

function warningsIn(byte: number): string[] {
  return WARNINGS.filter((_, bit) => !(byte & (1 << bit)));
}

function inspection(block: Uint8Array): Inspection {
  const [flags = 0, warnings = 0] = block;
  const alarms = warningsIn(warnings).map((name): Alarm => {
    const state = name === "spare-capacity" || name === "temperature" ? "warning" : "critical";
    return { name: `smart-${name}`, state, message: `SMART warning: ${name}` };
  });
  if (!(flags & FUNCTIONAL))
    alarms.push({ name: "failed", state: "critical", message: "the drive says that it has failed" });
  // Until it is ready, the rest of the block means nothing.
  return { measurements: [temperature(block)], alarms: flags & NOT_READY ? [] : alarms };
}

function controls(): Control[] {
  return [
    {
      name: "status",
      description: "Show the drive's state, its SMART warnings, and how much of its life is used",
      writes: false,
      arguments: [],
      async run(io) {
        const [flags = 0, warnings = 0, , lifeUsed = 0] = await readBlock(io, STATUS);
        // Until it is ready, the rest of the block means nothing.
        if (flags & NOT_READY) return { flags: hex(flags), ready: false };
        return {
          flags: hex(flags),
          ready: true,
          functional: (flags & FUNCTIONAL) !== 0,
          warnings: warningsIn(warnings),
          "life-used-percent": lifeUsed,
        };
      },
    },
    {
      name: "info",
      description: "Show the drive's PCI vendor ID and serial number",
      writes: false,
      arguments: [],
      async run(io) {
        const block = await readBlock(io, IDENTITY);
        return { vendor: hex(toNumber(block.subarray(0, 2), "big"), 4), serial: chipText(block.subarray(2, 22)) };
      },
    },
  ];
}

export const nvme = defineDriver({
  name: "nvme",
  summary: "NVMe drive, by its basic management command at 0x6a",
  parts: { nvme: {} },
  readings: () => [TEMP],
  bind: () => ({
    writeSpan: 256,
    sensors: {
      failureName: TEMP,
      read: async (io) => [temperature(await readBlock(io, STATUS))],
      inspect: async (io) => inspection(await readBlock(io, STATUS)),
    },
    controls: controls(),
    probe: (io) => io.readBlock(STATUS.command),
  }),
});
