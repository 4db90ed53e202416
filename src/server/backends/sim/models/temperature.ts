/** The temperature sensors that are not laid out like an LM75. */
import * as v from "valibot";
import { described, flag, number } from "../../../../common/schema.js";
import { STILL } from "../drift.js";
import { bigEndian, commandModel, defineModel, littleEndian } from "../model.js";
import { celsius, encode } from "./lm75.js";

export const jc42 = defineModel({
  parts: { jc42: {}, "jc-42.4-temp": {} },
  state: { celsius: celsius() },
  make(_, { address, drift = STILL }, state) {
    // With its limits at zero, as at power-on, one alarm bit or another is set.
    const word = (degrees: number): number => (degrees < 0 ? 0x2000 : 0xc000) | (Math.floor(degrees * 16) & 0x1fff);
    const registers = [0x00ef, 0, 0, 0, 0, 0, 0x00b3, 0x2214].map(bigEndian);
    return commandModel(address, {
      read: (register) =>
        register === 5 ? bigEndian(word(drift("temperature", state.celsius))) : (registers[register] ?? [0, 0]),
      write(register, data) {
        if (register >= 1 && register <= 4 && data.length === 2) registers[register] = [...data];
      },
    });
  },
});

/** The registers that DDR5's sensors and hubs have in common. */
export function ddr5Registers(type: number): Uint8Array {
  const registers = new Uint8Array(128);
  registers.set(bigEndian(type), 0);
  return registers;
}

export function setDdr5Temperature(registers: Uint8Array, degrees: number): void {
  registers.set(littleEndian((Math.floor(degrees * 4) << 2) & 0x1fff), 0x31);
}

export const ts511x = defineModel({
  parts: { ts5110: 0x5110, ts5111: 0x5111, ts5210: 0x5210, ts5211: 0x5211 },
  state: { celsius: celsius() },
  make(type, { address, drift = STILL }, state) {
    const registers = ddr5Registers(type);
    return commandModel(address, {
      read(register) {
        setDdr5Temperature(registers, drift("temperature", state.celsius));
        return [...registers.subarray(register)];
      },
      write: (register, data) => register >= 0x12 && register + data.length <= 0x30 && registers.set(data, register),
    });
  },
});

const DIODE_STATE = {
  celsius: celsius("The local temperature."),
  remote: described(
    "The temperature of each remote diode, or null for one that is not connected.",
    v.optional(v.array(v.nullish(number(-64, 191))), []),
  ),
  extended: flag("Start in the extended range."),
};

interface DiodePart {
  readonly id: number;
  readonly channels: readonly number[];
  /** Where configuration 1 is read. It is written at 0x09. */
  readonly configuration: number;
  /** Where open diodes show, and each one's bit there. Without it, they show in the temperature. */
  readonly open?: readonly [number, readonly number[]];
}

const tmp401 = (id: number): DiodePart => ({ id, channels: [0x00, 0x01], configuration: 0x03, open: [0x02, [0x04]] });
const tmp421 = (remotes: number): DiodePart => ({
  id: 0x20 + remotes,
  channels: [0, 1, 2, 3].slice(0, remotes + 1),
  configuration: 0x09,
});

export const remoteDiode = defineModel({
  parts: {
    tmp401: tmp401(0x11),
    tmp411: tmp401(0x12),
    tmp431: tmp401(0x31),
    tmp432: { id: 0x32, channels: [0x00, 0x01, 0x23], configuration: 0x03, open: [0x1b, [0x02, 0x04]] },
    tmp435: tmp401(0x35),
    tmp421: tmp421(1),
    tmp422: tmp421(2),
    tmp423: tmp421(3),
    tmp441: { ...tmp421(1), id: 0x41 },
    tmp442: { ...tmp421(2), id: 0x42 },
  },
  state: DIODE_STATE,
  make({ id, channels, configuration, open }: DiodePart, { address, drift = STILL }, state) {
    const degrees = channels.map((_, channel) =>
      channel === 0 || state.remote[channel - 1] === undefined ? state.celsius : (state.remote[channel - 1] ?? null),
    );
    const bytes = new Map([
      [0xfe, 0x55],
      [0xff, id],
      [configuration, state.extended ? 0x04 : 0],
    ]);
    if (open)
      bytes.set(
        open[0],
        open[1].reduce((bits, bit, diode) => (degrees[diode + 1] === null ? bits | bit : bits), 0),
      );
    else bytes.set(0x0a, 0x04 | (((1 << channels.length) - 1) << 3));

    // A TMP401 takes its limits at 0x0b to 0x0e, and gives them at 0x05 to 0x08.
    const readAt = (register: number): number => {
      if (register === 0x09) return configuration;
      return open && register >= 0x0b && register <= 0x0e ? register - 6 : register;
    };
    const word = (value: number | null): number => {
      if (value === null) return open ? 0 : 0x0001;
      if ((bytes.get(configuration) ?? 0) & 0x04) return Math.floor((value + 64) * 16) << 4;
      return encode(open ? Math.max(0, value) : value, 0.0625, 4);
    };
    return commandModel(address, {
      read(register) {
        const value = degrees[channels.indexOf(register)];
        if (value === undefined) return [bytes.get(register) ?? 0];
        return bigEndian(word(value === null ? null : drift("temperature", value)));
      },
      write(register, [value]) {
        if (value !== undefined && register < 0xfe) bytes.set(readAt(register), value);
      },
    });
  },
});
