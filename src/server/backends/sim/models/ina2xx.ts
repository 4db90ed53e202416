import * as v from "valibot";
import { described, number } from "../../../../common/schema.js";
import { STILL } from "../drift.js";
import { bigEndian, commandModel, defineModel } from "../model.js";

const INA219 = {
  configuration: 0x399f,
  shuntStep: 10e-6,
  most: 32_000,
  bus: (volts: number) => (Math.round(Math.min(volts, 32) / 0.004) << 3) | 0x02,
};

const INA226 = {
  configuration: 0x4127,
  shuntStep: 2.5e-6,
  most: 0x7fff,
  bus: (volts: number) => Math.round(volts / 0.00125),
};

export const ina2xx = defineModel({
  parts: {
    ina219: INA219,
    ina220: INA219,
    ina226: INA226,
    ina230: INA226,
    ina231: INA226,
  },
  state: {
    volts: described("The bus voltage.", v.optional(number(0, 40), 12)),
    amps: described("The current through the shunt.", v.optional(number(-10_000, 10_000), 1)),
  },
  make({ configuration, shuntStep, most, bus }, { address, settings, drift = STILL }, { volts, amps }) {
    const ohms = Number(settings["shunt-ohms"] ?? 0.01);
    const registers = new Map([
      [0, configuration],
      [0xfe, 0x5449],
      [0xff, 0x2260],
    ]);
    return commandModel(address, {
      read(register) {
        if (register === 2) return bigEndian(bus(drift("voltage", volts)));
        if (register !== 1) return bigEndian(registers.get(register) ?? 0);
        const shunt = Math.round((drift("current", amps) * ohms) / shuntStep);
        return bigEndian(Math.max(-most, Math.min(most, shunt)));
      },
      write(register, [high, low]) {
        if (high !== undefined && low !== undefined && (register === 0 || (register >= 5 && register <= 7)))
          registers.set(register, (high << 8) | low);
      },
    });
  },
});
