/** busway works current out from the shunt's voltage. Linux reads the chip's own result, which is worked out here. */
import { big, ERROR, type Subject } from "../subject.js";

interface Scales {
  readonly shuntVolts: number;
  readonly busVolts: number;
  readonly busShift: number;
  readonly busBits: number;
  /** How many steps of current make a step of power, at one volt. */
  readonly powerFactor: number;
  readonly fullScale: number;
  readonly configuration: number;
}

const INA219 = {
  shuntVolts: 10e-6,
  busVolts: 0.004,
  busShift: 3,
  busBits: 13,
  powerFactor: 20,
  fullScale: 32_000,
  configuration: 0x399f,
};
const INA226 = {
  shuntVolts: 2.5e-6,
  busVolts: 0.00125,
  busShift: 0,
  busBits: 15,
  powerFactor: 25,
  fullScale: 0x7fff,
  configuration: 0x4127,
};

function ina(part: string, scales: Scales): Subject {
  return {
    part,
    make(draw) {
      const microOhms = draw.pick([500, 1000, 2000, 10_000]);
      const [shunt, bus] = [draw.bits(16), draw.bits(scales.busBits)];
      const counts = (shunt << 16) >> 16;
      // With Linux's calibration, the current register is a copy of the shunt's.
      const power = Math.floor((Math.abs(counts) * bus * scales.busVolts) / scales.powerFactor);
      const wattsPerStep = (scales.powerFactor * scales.shuntVolts * 1e6) / microOhms;
      const isClipped = Math.abs(counts) >= scales.fullScale;
      // The chip's power has no sign, and busway's has the current's.
      const watts =
        counts < 0 ? { value: (counts * wattsPerStep * bus * scales.busVolts) / scales.powerFactor } : undefined;
      const words = [scales.configuration, shunt, bus << scales.busShift, power, shunt, 0, 0, 0];
      return {
        chip: { registers: Object.fromEntries(words.map((word, register) => [register, big(word)])) },
        properties: { "shunt-resistor": microOhms },
        keys: { "shunt-ohms": microOhms / 1e6 },
        readings: {
          voltage: "in1_input",
          current: isClipped ? ERROR : "curr1_input",
          power: isClipped ? ERROR : (watts ?? { linux: "power1_input", within: wattsPerStep }),
        },
      };
    },
  };
}

export const subjects: Subject[] = [
  ...["ina219", "ina220"].map((part) => ina(part, INA219)),
  ...["ina226", "ina230", "ina231"].map((part) => ina(part, INA226)),
];
