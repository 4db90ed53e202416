/** Temperature sensors that each have a register map of their own. */
import type { Conversion, PartDescription, SensorDescription } from "./described/description.js";
import { describedDriver } from "./described/driver.js";
import { anySet, openDiode, stopped, word } from "./described/phrases.js";

const EIGHTHS: Conversion = { bits: [15, 5], scale: 0.125 };

function max31725(): PartDescription {
  const configuration = { register: 0x01 };
  return {
    description: "Temperature sensor",
    faults: [stopped(anySet(0x01, configuration))],
    sensors: {
      temp: {
        kind: "temperature",
        ...word(0x00),
        signed: true,
        scale: 1 / 256,
        // In its extended format, the register is 64 °C below the temperature.
        cases: [{ when: anySet(0x20, configuration), offset: 64 }],
      },
    },
  };
}

function w83773g(): PartDescription {
  const remote = (register: readonly number[], status: number): SensorDescription => ({
    kind: "temperature",
    register,
    ...EIGHTHS,
    signed: true,
    faults: [openDiode(anySet(0x04, { register: status }))],
  });
  return {
    description: "Temperature sensor with remote diodes",
    sensors: {
      local: { kind: "temperature", register: 0x00, signed: true },
      remote1: remote([0x01, 0x10], 0x02),
      remote2: remote([0x24, 0x25], 0x17),
    },
  };
}

function sbtsi(): PartDescription {
  const configuration = { register: 0x03 };
  const [extended, fractionFirst] = [anySet(0x04, configuration), anySet(0x20, configuration)];
  // Reading one half latches the other, and the configuration says which. Both orders are read, and one is used.
  const reversed: Conversion = { register: [0x10, 0x01], order: "little" };
  return {
    description: "Temperature of an AMD processor",
    sensors: {
      temp: {
        kind: "temperature",
        register: [0x01, 0x10],
        ...EIGHTHS,
        cases: [
          { when: [fractionFirst, extended], ...reversed, offset: -49 },
          { when: fractionFirst, ...reversed },
          { when: extended, offset: -49 },
        ],
      },
    },
  };
}

function mcp9600(): PartDescription {
  const junction = { kind: "temperature", signed: true, scale: 0.0625 } as const;
  const mode = { register: 0x06, mask: 0x03 };
  const beyondRange = {
    when: anySet(0x10, { register: 0x04 }),
    message: "its thermocouple is open, or beyond its range",
  };
  return {
    description: "Thermocouple converter",
    id: { register: 0x20, value: 0x40 },
    faults: [stopped({ ...mode, not: 0 }, "start")],
    sensors: { hot: { ...junction, ...word(0x00), faults: [beyondRange] }, cold: { ...junction, ...word(0x02) } },
    controls: { start: { description: "Convert continuously", writes: [{ ...mode, value: 0 }] } },
  };
}

export const thermometers = describedDriver("thermometer", { max31725, mcp9600, sbtsi, w83773g });
