/** The temperature sensors that have drivers in code. */
import { big, ERROR, type Expectation, little, type Subject } from "../subject.js";

/** The low bits that a chip does not use read as zero. */
function lm75(part: string, bits: number): Subject {
  return {
    part,
    address: 0x48,
    make: (draw) => ({
      chip: { registers: { 0: big(draw.bits(bits) << (16 - bits)), 1: [0x60, 0xa0], 2: big(0x4b00), 3: big(0x5000) } },
      readings: { temp: "temp1_input" },
    }),
  };
}

/** The lm77 repeats its sign above the temperature, and both parts have three alarms below it. */
function windowed(part: string, driver: string, bits: number): Subject {
  return {
    part,
    driver,
    address: 0x48,
    make(draw) {
      const counts = (draw.bits(bits) << (32 - bits)) >> (32 - bits);
      // Below zero, Linux lets the alarms round the temperature up by a step.
      const word = ((counts << 3) | (counts < 0 ? 0 : draw.pick([0, 1, 4]))) & 0xffff;
      return { chip: { registers: { 0: big(word) }, unlisted: 0 }, readings: { temp: "temp1_input" } };
    },
  };
}

const diode = (channel: number): string => (channel === 0 ? "local" : `remote${channel}`);

function tmp401(part: string, commands: readonly number[]): Subject {
  return {
    part,
    address: 0x4c,
    make: (draw) => ({
      chip: {
        registers: {
          3: [draw.pick([0, 4])],
          ...Object.fromEntries(commands.map((command) => [command, big(draw.bits(12) << 4)])),
        },
        unlisted: 0,
      },
      readings: Object.fromEntries(commands.map((_, channel) => [diode(channel), `temp${channel + 1}_input`])),
    }),
  };
}

function tmp421(part: string, remotes: number): Subject {
  return {
    part,
    address: 0x4c,
    make(draw) {
      const registers: Record<number, number[]> = { 9: [draw.pick([0, 4])], 10: [0x7c], 11: [7] };
      const readings: Record<string, Expectation> = {};
      for (let channel = 0; channel <= remotes; channel++) {
        const isOpen = channel > 0 && draw.pick([false, false, false, true]);
        const word = big((draw.bits(12) << 4) | Number(isOpen));
        Object.assign(registers, { [channel]: word, [0x10 + channel]: word.slice(1) });
        readings[diode(channel)] = isOpen ? ERROR : `temp${channel + 1}_input`;
      }
      return { chip: { registers }, readings };
    },
  };
}

export const subjects: Subject[] = [
  ...["lm75", "lm75a"].map((part) => lm75(part, 9)),
  ...["lm75b", "pct2075"].map((part) => lm75(part, 11)),
  ...["tmp75b", "tmp75c", "tmp100", "tmp101", "tmp1075"].map((part) => lm75(part, 12)),
  ...["tmp75", "tmp105", "tmp112", "tmp175", "tmp275"].map((part) => lm75(part, 12)),
  windowed("lm76", "lm92", 13),
  windowed("lm77", "lm77", 10),
  ...["tmp401", "tmp411", "tmp431", "tmp435"].map((part) => tmp401(part, [0, 1])),
  tmp401("tmp432", [0, 1, 0x23]),
  tmp421("tmp421", 1),
  tmp421("tmp422", 2),
  tmp421("tmp423", 3),
  tmp421("tmp441", 1),
  tmp421("tmp442", 2),
  {
    part: "jc42",
    address: 0x18,
    make: (draw) => ({
      chip: { registers: { 5: big(draw.bits(13) | draw.pick([0, 0x2000, 0xc000])) }, unlisted: 0 },
      readings: { temp: "temp1_input" },
    }),
  },
  {
    part: "spd5118",
    address: 0x50,
    make: (draw) => ({
      chip: {
        registers: { 0: [0x51, 0x18, 0x12, 0x80, 0xb3, 0x03], 11: [0], 49: little(draw.bits(11) << 2) },
        increments: true,
        unlisted: 0,
      },
      readings: { temp: "temp1_input" },
    }),
  },
];
