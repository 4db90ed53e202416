/**
 * Power monitors that measure a bus and a shunt. Current is worked out from the shunt's voltage, so nothing is
 * written to the chip, and it does not matter what anyone else has put in its calibration register.
 */
import type { Case, Conversion, DescribedFault, PartDescription } from "./described/description.js";
import { describedDriver } from "./described/driver.js";
import { anySet, stopped, word } from "./described/phrases.js";

interface Input extends Conversion {
  readonly cases?: readonly Case[];
  readonly faults: readonly DescribedFault[];
}

/** @param shunt Its scale is in volts. */
function monitor(description: string, bus: Input, shunt: Input): PartDescription {
  return {
    description,
    settings: {
      "shunt-ohms": { description: "The shunt's resistance. Current and power need it.", min: 1e-6, max: 1000 },
    },
    sensors: {
      voltage: { kind: "voltage", ...bus },
      current: { kind: "current", signed: true, "divide-by": "shunt-ohms", ...shunt },
      power: { kind: "power", product: ["current", "voltage"] },
    },
    increments: false,
    "join-reads": true,
  };
}

/** The mode bits in register 0 of all but the INA238. */
const CONTINUOUS = 0b100;
const BUS = 0b010;
const SHUNT = 0b001;

function unlessConverting(input: number, control?: string): DescribedFault[] {
  return [stopped({ ...word(0), mask: CONTINUOUS | input, not: CONTINUOUS | input }, control)];
}

/** At its full scale, the shunt's voltage has been clipped. */
function below(fullScale: number): [number, number] {
  return [1 - fullScale, fullScale - 1];
}

/** Bits 12 and 11 of register 0 give a range of 40, 80, 160 or 320 mV, in steps of 10 µV. */
function gains(field: (gain: number) => Conversion = () => ({})): Case[] {
  return [0, 1, 2, 3].map((gain) => ({
    when: { ...word(0), mask: 0x1800, value: gain << 11 },
    valid: below(4000 << gain),
    ...field(gain),
  }));
}

function ina219(): PartDescription {
  return {
    ...monitor(
      "Current and power monitor",
      { ...word(2), bits: [15, 3], scale: 0.004, faults: unlessConverting(BUS) },
      { ...word(1), scale: 10e-6, cases: gains(), faults: unlessConverting(SHUNT) },
    ),
    "power-on": { 0: [0x39, 0x9f] },
  };
}

function ina230(): PartDescription {
  return {
    ...monitor(
      "Current and power monitor",
      { ...word(2), scale: 0.00125, faults: unlessConverting(BUS) },
      { ...word(1), scale: 2.5e-6, valid: below(0x7fff), faults: unlessConverting(SHUNT) },
    ),
    "power-on": { 0: [0x41, 0x27] },
  };
}

/** The die's last digit is its revision. */
function tiId(register: number, die: number): PartDescription["id"] {
  return [
    { ...word(register), value: 0x5449 },
    { ...word(register + 1), mask: 0xfff0, value: die << 4 },
  ];
}

/** An INA219 with a 60 V range, whose shunt's sign bit moves with the gain. */
function isl28022(): PartDescription {
  const range = { ...word(0), mask: 0x4000 };
  const lowRange = { when: { ...range, value: 0 }, message: "it is not in its 60 V range", control: "start" };
  return {
    ...monitor(
      "Current and power monitor",
      { ...word(2), bits: [15, 2], scale: 0.004, faults: [lowRange, ...unlessConverting(BUS, "start")] },
      {
        ...word(1),
        scale: 10e-6,
        cases: gains((gain) => ({ bits: [12 + gain, 0] })),
        faults: unlessConverting(SHUNT, "start"),
      },
    ),
    controls: {
      start: {
        description: "Convert both inputs continuously, in the 60 V range",
        writes: [{ ...word(0), mask: 0xe007, value: 0x6007 }],
      },
    },
    "power-on": { 0: [0x79, 0x9f] },
  };
}

function ina237(): PartDescription {
  // The top bit of the mode makes it continuous, and there is one below for each input.
  const unless = (input: number): DescribedFault[] => [
    stopped({ ...word(1), mask: 0x8000 | input, not: 0x8000 | input }, "start"),
  ];
  const part = monitor(
    "Current, power and temperature monitor",
    { ...word(5), signed: true, scale: 0.003125, faults: unless(0x1000) },
    {
      ...word(4),
      scale: 5e-6,
      valid: below(0x7fff),
      cases: [{ when: anySet(0x0010, word(0)), scale: 1.25e-6 }],
      faults: unless(0x2000),
    },
  );
  return {
    ...part,
    sensors: {
      ...part.sensors,
      temp: { kind: "temperature", ...word(6), bits: [15, 4], signed: true, scale: 0.125, faults: unless(0x4000) },
    },
    controls: {
      start: { description: "Convert all inputs continuously", writes: [{ ...word(1), mask: 0xf000, value: 0xf000 }] },
    },
    "power-on": { 1: [0xfb, 0x68] },
  };
}

export const ina2xx = describedDriver("ina2xx", {
  ina219,
  ina220: ina219,
  ina226: () => ({ ...ina230(), id: tiId(0xfe, 0x226) }),
  ina230,
  ina231: ina230,
  ina237,
  ina238: () => ({ ...ina237(), id: tiId(0x3e, 0x238) }),
  isl28022,
});
