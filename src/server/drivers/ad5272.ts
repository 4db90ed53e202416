/** The AD5272 and AD5274 rheostats. A command is 16 bits: four that say what to do, and ten of data. */
import { NO_BYTES, toBytes, toNumber } from "../../common/bytes.js";
import { BuswayError } from "../../common/errors.js";
import type { Transfer } from "../i2c/protocol/backend.js";
import { writeRead } from "../i2c/protocol/smbus.js";
import type { DeviceIo } from "./device-io.js";
import { type Control, defineDriver } from "./driver.js";

const WRITE_WIPER = 1;
const READ_WIPER = 2;
const WRITE_CONTROL = 7;
/** In the control register. Its bit 0, which would let the fuses be programmed, is never set. */
const WIPER_UNLOCKED = 0x02;
const FULL_SCALE = 1024;

type Part = readonly [positions: number, kilohms: number];

function command({ address }: DeviceIo, code: number, data = 0): Transfer {
  return writeRead(address, toBytes((code << 10) | data, 2, "big"));
}

async function readWiper(io: DeviceIo, [positions, kilohms]: Part): Promise<{ position: number; ohms: number }> {
  const read: Transfer = { kind: "i2c", messages: [{ kind: "read", address: io.address, length: 2 }] };
  const [, reply = NO_BYTES] = await io.run([command(io, READ_WIPER), read]);
  const position = Math.floor(((toNumber(reply, "big") % FULL_SCALE) * positions) / FULL_SCALE);
  return { position, ohms: (position * kilohms * 1000) / positions };
}

function controls(part: Part): Control[] {
  const [positions] = part;
  return [
    {
      name: "wiper",
      description: "Show the wiper's position, and its nominal resistance",
      writes: false,
      arguments: [],
      run: (io) => readWiper(io, part),
    },
    {
      name: "set-wiper",
      description: "Move the wiper until the next reset, and read it back",
      writes: true,
      arguments: [
        {
          name: "position",
          description: "In steps",
          required: true,
          type: "number",
          min: 0,
          max: positions - 1,
          whole: true,
        },
      ],
      async run(io, values) {
        const position = Number(values["position"]);
        await io.run([
          command(io, WRITE_CONTROL, WIPER_UNLOCKED),
          command(io, WRITE_WIPER, (position * FULL_SCALE) / positions),
        ]);
        const kept = await readWiper(io, part);
        if (kept.position === position) return kept;
        throw new BuswayError("WRITE_FAILED", `${io.device.path}: its wiper read back as ${kept.position}`);
      },
    },
  ];
}

export const ad5272 = defineDriver<Part>({
  name: "ad5272",
  summary: "Digital rheostat",
  parts: {
    "ad5272-020": [1024, 20],
    "ad5272-050": [1024, 50],
    "ad5272-100": [1024, 100],
    "ad5274-020": [256, 20],
    "ad5274-100": [256, 100],
  },
  // Its commands name no register, so a grant of some registers allows no write.
  bind: (part) => ({ registerBytes: 0, controls: controls(part) }),
});
