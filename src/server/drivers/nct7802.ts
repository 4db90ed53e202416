/** The NCT7802 hardware monitor. Each of its three remote pins measures a temperature or a voltage, by its mode. */
import type { PartDescription, SensorDescription } from "./described/description.js";
import { describedDriver } from "./described/driver.js";
import { anySet, channels, noneSet, stopped, turnedOff } from "./described/phrases.js";

const [DIODE, THERMISTOR, VOLTAGE] = [1, 2, 3];

function describe(): PartDescription {
  const [start, modes, peci, fans, supplies] = [0x21, 0x22, 0x23, 0x24, 0x25];
  const inMode = (pin: number, ...wanted: number[]): Partial<SensorDescription> => ({
    "only-when": { register: modes, mask: 3 << (2 * pin), value: wanted.map((mode) => mode << (2 * pin)) },
  });
  const unless = (mask: number, register: number): Partial<SensorDescription> => ({
    faults: [turnedOff(noneSet(mask, { register }), "start")],
  });
  // Reading a high byte latches its low bits in a register that its neighbours share.
  const temperature = (high: number, low: number): SensorDescription => ({
    kind: "temperature",
    register: [high, low],
    bits: [15, 5],
    signed: true,
    scale: 0.125,
  });
  const voltage = (high: number, scale = 0.002): SensorDescription => ({
    kind: "voltage",
    register: [high, 0x0f],
    bits: [15, 6],
    scale,
  });
  return {
    description: "Monitor of temperatures, voltages and fans",
    id: [
      { register: 0xfd, value: 0x50 },
      { register: 0xfe, value: 0xc3 },
    ],
    faults: [
      { when: { register: 0x00, not: 0 }, message: "it has been left on another bank", control: "start" },
      stopped(noneSet(0x01, { register: start }), "start"),
    ],
    sensors: {
      local: { kind: "temperature", register: 0x04, signed: true, ...unless(0x40, modes) },
      remote1: { ...temperature(0x01, 0x05), ...inMode(0, DIODE, THERMISTOR) },
      remote2: { ...temperature(0x02, 0x05), ...inMode(1, DIODE, THERMISTOR) },
      remote3: { ...temperature(0x03, 0x05), ...inMode(2, THERMISTOR) },
      ...channels(2, (agent) => [
        `peci${agent}`,
        { ...temperature(0x06 + agent, 0x08), "only-when": anySet(1 << agent, { register: peci }) },
      ]),
      vcc: { ...voltage(0x09, 0.004), ...unless(0x01, supplies) },
      vcore: { ...voltage(0x0a), ...unless(0x02, supplies) },
      ...channels(3, (pin) => [`vsen${pin + 1}`, { ...voltage(0x0c + pin), ...inMode(pin, VOLTAGE) }]),
      ...channels(3, (fan): [string, SensorDescription] => [
        `fan${fan + 1}`,
        {
          kind: "fan",
          register: [0x10 + fan, 0x13],
          bits: [15, 3],
          tachometer: 1_350_000,
          stopped: 0x1fff,
          faults: [turnedOff(noneSet(1 << fan, { register: fans }))],
        },
      ]),
    },
    controls: {
      start: {
        description: "Convert continuously, with the local sensor and both supplies",
        writes: [
          { register: 0x00, value: 0x00 },
          { register: start, mask: 0x01, value: 0x01 },
          { register: modes, mask: 0x40, value: 0x40 },
          { register: supplies, mask: 0x03, value: 0x03 },
        ],
      },
    },
    "power-on": { [modes]: 0x7f },
  };
}

export const nct7802 = describedDriver("nct7802", { nct7802: describe });
