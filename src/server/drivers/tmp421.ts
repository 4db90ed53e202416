/** TI's TMP421 family: a local sensor, and up to three remote diodes. */
import * as v from "valibot";
import { defineDriver, type Measurement, type SensorName } from "./driver.js";
import { bigEndian, faulty, measured, readByte, readWord, SHUT_DOWN, signed } from "./sensor-registers.js";
import { diodeSensor, EXTENDED_RANGE, identifyTi, OPEN_DIODE, SHUTDOWN } from "./tmp401.js";
import { UNUSED_ADVICE, unusedReadings } from "./unused-readings.js";

const CONFIGURATION = 0x09;
const ENABLES = 0x0a;
const LOCAL_ENABLED = 0x08;
/** In the low byte of a remote temperature. */
const OPEN = 0x01;
const SUPPLY_LOW = 0x02;

function sensorsOf(remotes: number): SensorName[] {
  return Array.from({ length: 1 + remotes }, (_, channel) => diodeSensor(channel));
}

function measure(channel: number, word: number, configuration: number, enables: number): Measurement {
  const sensor = diodeSensor(channel);
  if (!(enables & (LOCAL_ENABLED << channel))) return faulty(sensor, `its channel is turned off; ${UNUSED_ADVICE}`);
  if (configuration & SHUTDOWN) return faulty(sensor, SHUT_DOWN);
  if (channel > 0 && word & OPEN) return faulty(sensor, OPEN_DIODE);
  if (word & SUPPLY_LOW) return faulty(sensor, "its supply is too low for a conversion");
  return measured(sensor, configuration & EXTENDED_RANGE ? (word >> 4) / 16 - 64 : signed(word >> 4, 12) / 16);
}

export const tmp421 = defineDriver({
  name: "tmp421",
  parts: { tmp421: 1, tmp422: 2, tmp423: 3 },
  settings: (remotes) => ({ unused: unusedReadings(v.picklist(sensorsOf(remotes).map(({ name }) => name))) }),
  bind: (remotes, address, { unused = [] }) => ({
    sensors: {
      failureName: diodeSensor(0),
      transfers: [
        readByte(address, CONFIGURATION),
        readByte(address, ENABLES),
        ...sensorsOf(remotes).map((_, channel) => readWord(address, channel)),
      ],
      decode(replies) {
        const [configuration = 0, enables = 0, ...words] = replies.map((reply) => bigEndian(reply));
        return words
          .map((word, channel) => measure(channel, word, configuration, enables))
          .filter(({ name }) => !unused.includes(name));
      },
    },
    identify: (io) => identifyTi(io, [0x20 + remotes]),
  }),
});
