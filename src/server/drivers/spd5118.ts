/** The SPD hub of a DDR5 module: registers below 0x80, one of eight pages of memory above, and a sensor. */
import * as v from "valibot";
import { toNumber } from "../../common/bytes.js";
import { BuswayError } from "../../common/errors.js";
import { hex } from "../../common/text.js";
import { alarmsOr, alarmsPast } from "./alarms.js";
import { type DeviceIo, wasRefused } from "./device-io.js";
import { defineDriver, type Inspection, type Measurement } from "./driver.js";
import { type Identification, identified } from "./identification.js";
import {
  MEMORY_SETTINGS,
  type MemorySettings,
  pageSizeOf,
  readOnlyRefusal,
  riskyRead,
  spares,
} from "./memory-settings.js";
import { faulty, measured, SHUT_DOWN, signed, TEMP } from "./sensor-registers.js";
import { DDR5_LIMITS } from "./ts511x.js";
import { UNUSED_ADVICE, unusedReadings } from "./unused-readings.js";

const TEMPERATURE = 0x31;
const HUB = 0x5118;
const CAPABILITY = 0x05;
const HAS_SENSOR = 0x02;
/** The page is its low three bits. The fourth turns on two-byte addresses. */
const PAGE = 0x0b;
const SENSOR_CONFIGURATION = 0x1a;
const SENSOR_DISABLED = 0x01;
const WINDOW = 0x80;

function fault({ device: { path } }: DeviceIo, why: string): BuswayError {
  return new BuswayError("DEVICE_FAULT", `${path} ${why}`, { path, wireTouched: true });
}

/** Bits 12 to 2, low byte first, in quarters of a degree. */
function toCelsius(reply: Uint8Array): number {
  return signed(toNumber(reply, "little") >> 2, 11) / 4;
}

async function deviceType(io: DeviceIo): Promise<number> {
  return ((await io.readByte(0)) << 8) | (await io.readByte(1));
}

async function readPage(io: DeviceIo): Promise<number> {
  return (await io.readByte(PAGE)) & 0x0f;
}

/** Resolves to whether the hub is now on the page. If not, it is there, but the write did not reach it. */
async function writePage(io: DeviceIo, page: number): Promise<boolean> {
  // A chipset that blocks writes to SPD addresses reports a NACK. The read that follows tells that from an absence,
  // and only a second refusal tells it from a passing fault.
  for (let tries = 0; tries < 2; tries++) {
    await io.writeByte(PAGE, page).catch((error: unknown) => {
      if (!wasRefused(error)) throw error;
    });
    if ((await readPage(io)) === page) return true;
  }
  return false;
}

/** If an EEPROM is fitted in place of the hub, selecting a page overwrites its byte 11. */
async function checkIsHub(io: DeviceIo, settings: MemorySettings, current: number): Promise<void> {
  const type = await deviceType(io);
  if (type === HUB || settings["trust-part"]) return;
  // Off page 0, some hubs read as zero in every register but the page's.
  if (type !== 0 || (current & 0x07) === 0) throw fault(io, `has the ID ${hex(type, 4)}, so it is not an spd5118`);
  if (spares(settings)) throw riskyRead(io, "it shows no ID until its page register is written");
}

async function selectPage(io: DeviceIo, settings: MemorySettings, page: number): Promise<void> {
  const current = await readPage(io);
  if (current === page) return;
  await checkIsHub(io, settings, current);
  if (await writePage(io, page)) return;
  throw fault(
    io,
    `did not switch to page ${page}; its controller may block SPD writes, or it may use two-byte addresses`,
  );
}

async function measure(io: DeviceIo, settings: MemorySettings): Promise<Measurement> {
  const page = await readPage(io);
  if (page !== 0) {
    await checkIsHub(io, settings, page);
    // Where the write is blocked, a hub that shows its ID on this page shows its temperature too.
    if (!(await writePage(io, 0)) && (page > 7 || (await deviceType(io)) !== HUB))
      throw fault(io, `hides its sensor on page ${page}, and its controller may block the write that would leave it`);
  }
  if ((await io.readByte(SENSOR_CONFIGURATION)) & SENSOR_DISABLED) return faulty(TEMP, SHUT_DOWN);
  const value = toCelsius(await io.smbus("read-word", { command: TEMPERATURE }));
  // A hub with no sensor reads as 0 °C.
  if (value === 0 && !((await io.readByte(CAPABILITY)) & HAS_SENSOR))
    return faulty(TEMP, `this hub has no sensor; ${UNUSED_ADVICE}`);
  return measured(TEMP, value);
}

async function inspect(io: DeviceIo, settings: MemorySettings): Promise<Inspection> {
  const page = await readPage(io);
  const measurement = await measure(io, settings);
  const alarms = await alarmsOr("limits", "its own limits", async () => {
    const limits: Record<string, number> = {};
    for (const [key, command] of Object.entries(DDR5_LIMITS))
      limits[key] = toCelsius(await io.smbus("read-word", { command }));
    return alarmsPast(measurement, limits);
  });
  if ((await readPage(io)) !== page) await writePage(io.toTheEnd(), page);
  return { measurements: [measurement], alarms };
}

async function identify(io: DeviceIo, settings: MemorySettings): Promise<Identification | undefined> {
  const type = await deviceType(io);
  if (type !== 0 || ((await readPage(io)) & 0x07) === 0) return identified(type, [HUB]);
  // It may be a hub that hides its ID off page 0. That cannot be settled without a write.
  if (spares(settings) || !(await writePage(io, 0))) return undefined;
  return identified(await deviceType(io), [HUB]);
}

export const spd5118 = defineDriver({
  name: "spd5118",
  summary: "SPD hub of a DDR5 module",
  readings: () => [TEMP],
  parts: { spd5118: {} },
  settings: { ...MEMORY_SETTINGS, unused: unusedReadings(v.picklist([TEMP.name])) },
  bind(_, address, settings) {
    const { "read-only": readOnly, unused = [] } = settings;
    const pageSize = pageSizeOf(settings, 16, WINDOW);
    return {
      writeSpan: pageSize,
      // A write that starts among the registers can run on into the memory.
      guard: ({ data }) => (readOnly && (data[0] ?? 0) + data.length - 1 > WINDOW ? readOnlyRefusal() : undefined),
      inventory: { kind: "memory" },
      memory: {
        size: 1024,
        pageSize,
        bankSize: WINDOW,
        readOnly,
        async seek(io, offset) {
          await selectPage(io, settings, Math.floor(offset / WINDOW));
          return { address, prefix: Uint8Array.of(WINDOW + (offset % WINDOW)) };
        },
        rewind: (io) => selectPage(io, { ...settings, "trust-part": true }, 0),
      },
      sensors: {
        failureName: TEMP,
        read: async (io) => (unused.includes(TEMP.name) ? [] : [await measure(io, settings)]),
        inspect: unused.includes(TEMP.name) ? undefined : (io) => inspect(io, settings),
      },
      identify: (io) => identify(io, settings),
    };
  },
});
