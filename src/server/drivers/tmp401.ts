/** Sensors with remote diodes that keep their configuration at 0x03: TI's TMP401 family, and Microchip's EMC1403. */
import type { Conversion, PartDescription, SensorDescription } from "./described/description.js";
import { describedDriver } from "./described/driver.js";
import type { LimitRegisters } from "./described/limits.js";
import { anySet, channels, diodeName, openDiode, stopped, word } from "./described/phrases.js";

const CONFIGURATION = { register: 0x03 };
const EXTENDED_RANGE = 0x04;
const SHUTDOWN = 0x40;

/** @param openBit A channel's bit in the `status` register, which is set while its diode is open. */
function diodes(inputs: readonly Conversion[], status: number, openBit: (channel: number) => number): PartDescription {
  const sensor = (channel: number): SensorDescription => ({
    kind: "temperature",
    ...inputs[channel],
    // The range is read every time, as another owner may have changed it.
    cases: [{ when: anySet(EXTENDED_RANGE, CONFIGURATION), offset: -64 }],
    ...(channel > 0 && { faults: [openDiode(anySet(openBit(channel), { register: status }))] }),
  });
  return {
    description: "Temperature sensor with remote diodes",
    faults: [stopped(anySet(SHUTDOWN, CONFIGURATION))],
    sensors: channels(inputs.length, (channel) => [diodeName(channel), sensor(channel)]),
  };
}

/** Each channel's low, high and THERM limits, in whole degrees. */
function limits(): LimitRegisters {
  const degrees = (register: number): Conversion => ({ register, bytes: 1, bits: [7, 0], scale: 1 });
  const channel = (low: number, high: number, therm: number): LimitRegisters[string] => ({
    lowWarning: degrees(low),
    highWarning: degrees(high),
    highCritical: degrees(therm),
  });
  return {
    local: channel(0x06, 0x05, 0x20),
    remote1: channel(0x08, 0x07, 0x19),
    remote2: channel(0x16, 0x15, 0x1a),
    remote3: channel(0x2d, 0x2c, 0x30),
  };
}

/** TI's maker code is 0x55. */
export function tiDiodeId(devices: readonly number[]): PartDescription["id"] {
  return [
    { register: 0xfe, value: 0x55 },
    { register: 0xff, value: devices },
  ];
}

function ti(remotes: 1 | 2, ids: readonly number[]): PartDescription {
  const inputs = [0x00, 0x01, 0x23]
    .slice(0, 1 + remotes)
    .map((register): Conversion => ({ ...word(register), bits: [15, 4], scale: 0.0625 }));
  const part = remotes === 1 ? diodes(inputs, 0x02, () => 0x04) : diodes(inputs, 0x1b, (channel) => 1 << channel);
  return { ...part, id: tiDiodeId(ids), increments: false, "join-reads": true };
}

export const tmp401 = describedDriver(
  "tmp401",
  {
    tmp401: () => ti(1, [0x11]),
    tmp411: () => ti(1, [0x10, 0x12, 0x13]),
    tmp431: () => ti(1, [0x31]),
    tmp432: () => ti(2, [0x32]),
    tmp435: () => ti(1, [0x35]),
  },
  { limits },
);

function microchip(remotes: 2 | 3, product: number): PartDescription {
  const registers = [
    [0x00, 0x29],
    [0x01, 0x10],
    [0x23, 0x24],
    [0x2a, 0x2b],
  ];
  const inputs = registers
    .slice(0, 1 + remotes)
    .map((register): Conversion => ({ register, bits: [15, 5], scale: 0.125 }));
  return {
    ...diodes(inputs, 0x1b, (channel) => 1 << channel),
    id: [
      { register: 0xfe, value: 0x5d },
      { register: 0xfd, value: product },
    ],
  };
}

export const emc1403 = describedDriver(
  "emc1403",
  {
    emc1403: () => microchip(2, 0x21),
    emc1404: () => microchip(3, 0x25),
    emc1413: () => microchip(2, 0x21),
    emc1414: () => microchip(3, 0x25),
  },
  { limits },
);
