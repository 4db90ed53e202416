/**
 * TI's power monitors. Current is worked out from the shunt's voltage, so nothing is written to the
 * chip, and it does not matter what anyone else has put in its calibration register.
 */
import * as v from "valibot";
import { described, number } from "../../common/schema.js";
import { defineDriver, type Measurement, type SensorName } from "./driver.js";
import { identified } from "./identification.js";
import { bigEndian, faulty, measured, readWord, SHUT_DOWN, signed } from "./sensor-registers.js";

const VOLTAGE: SensorName = { name: "voltage", kind: "voltage" };
const CURRENT: SensorName = { name: "current", kind: "current" };
const POWER: SensorName = { name: "power", kind: "power" };

/** The mode bits of the configuration. */
const CONTINUOUS = 0b100;
const BUS = 0b010;
const SHUNT = 0b001;

interface Part {
  busMicrovolts(word: number): number;
  readonly shuntMicrovolts: number;
  /** The count at which the shunt's voltage is clipped. */
  fullScale(configuration: number): number;
  readonly id?: number;
}

const INA230: Part = { busMicrovolts: (word) => word * 1250, shuntMicrovolts: 2.5, fullScale: () => 0x7fff };

const PARTS: Record<string, Part> = {
  ina219: {
    busMicrovolts: (word) => (word >> 3) * 4000,
    shuntMicrovolts: 10,
    fullScale: (configuration) => 4000 << ((configuration >> 11) & 3),
  },
  ina226: { ...INA230, id: 0x5449226 },
  ina230: INA230,
};

function measure(
  part: Part,
  ohms: number | undefined,
  [configuration = 0, shuntWord = 0, busWord = 0]: readonly number[],
): Measurement[] {
  const converts = (input: number): boolean => (configuration & (CONTINUOUS | input)) === (CONTINUOUS | input);
  const volts = part.busMicrovolts(busWord) / 1e6;
  const voltage = converts(BUS) ? measured(VOLTAGE, volts) : faulty(VOLTAGE, SHUT_DOWN);
  const without = (why: string): Measurement[] => [voltage, faulty(CURRENT, why), faulty(POWER, why)];

  const counts = signed(shuntWord, 16);
  if (ohms === undefined) return without("it needs the value of its shunt: declare it with shunt-ohms");
  if (!converts(SHUNT)) return without(SHUT_DOWN);
  if (Math.abs(counts) >= part.fullScale(configuration)) return without("the shunt's voltage is beyond its range");
  const amps = (counts * part.shuntMicrovolts) / (ohms * 1e6);
  return [voltage, measured(CURRENT, amps), converts(BUS) ? measured(POWER, volts * amps) : faulty(POWER, SHUT_DOWN)];
}

export const ina2xx = defineDriver({
  name: "ina2xx",
  parts: PARTS,
  settings: {
    "shunt-ohms": described("The shunt's resistance. Current and power need it.", v.optional(number(1e-6, 1000))),
  },
  bind(part, address, settings) {
    const { id } = part;
    return {
      sensors: {
        failureName: VOLTAGE,
        transfers: [0, 1, 2].map((register) => readWord(address, register)),
        decode: (replies) =>
          measure(
            part,
            settings["shunt-ohms"],
            replies.map((reply) => bigEndian(reply)),
          ),
      },
      identify:
        id === undefined
          ? undefined
          : async (io) => {
              const [maker = 0n, die = 0n] = await io.registers({ valueBytes: 2, increments: false }).readRun(0xfe, 2);
              // The die's last digit is its revision.
              return identified(Number((maker << 12n) | (die >> 4n)), [id], 7);
            },
    };
  },
});
