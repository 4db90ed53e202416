/** Temperature sensors with register maps of their own. */
import { big, type Draw, ERROR, type Expectation, type Subject } from "../subject.js";

const diode = (channel: number): string => (channel === 0 ? "local" : `remote${channel}`);

/** Eleven bits, in the two registers that are given. */
function eighths(draw: Draw, [high = 0, low = 0]: readonly number[]) {
  const counts = draw.bits(11);
  return { counts, registers: { [high]: [counts >> 3], [low]: [(counts & 7) << 5] } };
}

function emc14xx(part: string, remotes: number): Subject {
  const places = [
    [0x00, 0x29],
    [0x01, 0x10],
    [0x23, 0x24],
    [0x2a, 0x2b],
  ];
  return {
    part,
    address: 0x4c,
    make(draw) {
      const [isExtended, open] = [draw.pick([false, false, false, true]), draw.pick([0, 0, 2, 4])];
      const registers = { 3: [isExtended ? 4 : 0], 27: [open] };
      const readings: Record<string, Expectation> = {};
      for (const [channel, place] of places.slice(0, 1 + remotes).entries()) {
        const { counts, registers: own } = eighths(draw, place);
        Object.assign(registers, own);
        // Linux does not know of the extended range.
        const value = isExtended ? { value: counts / 8 - 64 } : `temp${channel + 1}_input`;
        readings[diode(channel)] = open & (1 << channel) ? ERROR : value;
      }
      return { chip: { registers, unlisted: 0 }, readings };
    },
  };
}

function tmp46x(part: string, remotes: number): Subject {
  return {
    part,
    address: 0x48,
    make(draw) {
      const open = draw.pick([0, 0, 0x100, 0x800]);
      const counts = Array.from({ length: 1 + remotes }, () => draw.bits(13));
      const results = Object.fromEntries(counts.map((count, channel) => [channel, big(count << 3)]));
      const readings = counts.map((count, channel) => [
        diode(channel),
        count === 0x1000 || open & (0x80 << channel) ? ERROR : `temp${channel + 1}_input`,
      ]);
      return {
        chip: { registers: { ...results, 35: big(open), 48: big(0x0f9c) }, unlisted: 0 },
        readings: Object.fromEntries(readings),
      };
    },
  };
}

const max31725: Subject = {
  part: "max31725",
  address: 0x48,
  make(draw) {
    const [word, isExtended] = [draw.bits(16), draw.pick([false, false, false, true])];
    return {
      chip: { registers: { 0: big(word), 1: [isExtended ? 0x60 : 0x40], 2: big(0x4b00), 3: big(0x5000) } },
      // Linux does not know of the extended format.
      readings: { temp: isExtended ? { value: ((word << 16) >> 16) / 256 + 64 } : "temp1_input" },
    };
  },
};

const w83773g: Subject = {
  part: "w83773g",
  address: 0x4c,
  make(draw) {
    const [first, second] = [draw.pick([0, 0, 4]), draw.pick([0, 0, 4])];
    const remotes = { ...eighths(draw, [0x01, 0x10]).registers, ...eighths(draw, [0x24, 0x25]).registers };
    return {
      chip: { registers: { 0: [draw.bits(8)], 2: [first], 23: [second], ...remotes }, unlisted: 0 },
      readings: {
        local: "temp1_input",
        remote1: first ? ERROR : "temp2_input",
        remote2: second ? ERROR : "temp3_input",
      },
    };
  },
};

const sbtsi: Subject = {
  part: "sbtsi",
  address: 0x4c,
  make: (draw) => ({
    chip: { registers: { 3: [draw.pick([0, 4, 0x20, 0x24])], ...eighths(draw, [0x01, 0x10]).registers }, unlisted: 0 },
    readings: { temp: "temp1_input" },
  }),
};

export const subjects: Subject[] = [
  ...["emc1403", "emc1413"].map((part) => emc14xx(part, 2)),
  ...["emc1404", "emc1414"].map((part) => emc14xx(part, 3)),
  tmp46x("tmp464", 4),
  tmp46x("tmp468", 8),
  max31725,
  w83773g,
  sbtsi,
];
