/** TI's TMP401 family: a local sensor, and one or two remote diodes. */
import type { DeviceIo } from "./device-io.js";
import { defineDriver, type SensorName } from "./driver.js";
import { type Identification, identified } from "./identification.js";
import { bigEndian, faulty, measured, readByte, readWord, SHUT_DOWN } from "./sensor-registers.js";

export const EXTENDED_RANGE = 0x04;
export const SHUTDOWN = 0x40;
export const OPEN_DIODE = "its diode is not connected";
const CONFIGURATION = 0x03;

export function diodeSensor(channel: number): SensorName {
  return { name: channel === 0 ? "local" : `remote${channel}`, kind: "temperature" };
}

/** TI's maker code is 0x55. */
export async function identifyTi(io: DeviceIo, devices: readonly number[]): Promise<Identification> {
  const id = ((await io.readByte(0xfe)) << 8) | (await io.readByte(0xff));
  return identified(
    id,
    devices.map((device) => 0x5500 | device),
  );
}

/** Each channel's register, and its bit in the register that reports open diodes. */
const ONE_DIODE = {
  status: 0x02,
  channels: [
    [0x00, 0],
    [0x01, 0x04],
  ],
} as const;
const TWO_DIODES = {
  status: 0x1b,
  channels: [
    [0x00, 0],
    [0x01, 0x02],
    [0x23, 0x04],
  ],
} as const;

export const tmp401 = defineDriver({
  name: "tmp401",
  parts: {
    tmp401: { ...ONE_DIODE, ids: [0x11] },
    tmp411: { ...ONE_DIODE, ids: [0x10, 0x12, 0x13] },
    tmp431: { ...ONE_DIODE, ids: [0x31] },
    tmp432: { ...TWO_DIODES, ids: [0x32] },
    tmp435: { ...ONE_DIODE, ids: [0x35] },
  },
  bind: ({ status, channels, ids }, address) => ({
    sensors: {
      failureName: diodeSensor(0),
      // The range is read every time, as another owner may have changed it.
      transfers: [
        readByte(address, CONFIGURATION),
        readByte(address, status),
        ...channels.map(([register]) => readWord(address, register)),
      ],
      decode(replies) {
        const [configuration = 0, open = 0, ...words] = replies.map((reply) => bigEndian(reply));
        return channels.map(([, openBit], channel) => {
          const sensor = diodeSensor(channel);
          if (configuration & SHUTDOWN) return faulty(sensor, SHUT_DOWN);
          if (open & openBit) return faulty(sensor, OPEN_DIODE);
          return measured(sensor, ((words[channel] ?? 0) >> 4) / 16 - (configuration & EXTENDED_RANGE ? 64 : 0));
        });
      },
    },
    identify: (io) => identifyTi(io, ids),
  }),
});
