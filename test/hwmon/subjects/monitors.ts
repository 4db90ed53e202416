/** Current monitors, ADCs and fan controllers that are descriptions. */
import { big, type Draw, ERROR, type Expectation, type Subject } from "../subject.js";

const range = (count: number): number[] => Array.from({ length: count }, (_, index) => index);

/** Linux reads the chip's own current and power, so those are worked out here as the chip would with its calibration. */
function ina238(part: string): Subject {
  return {
    part,
    driver: "ina238",
    make(draw) {
      const [microOhms, gain] = [draw.pick([500, 1000, 10_000]), draw.pick([1, 4])];
      const [shunt, bus, die] = [draw.bits(16), draw.bits(15), draw.bits(12)];
      const counts = (shunt << 16) >> 16;
      const ampsPerCount = (1.25 * gain) / microOhms;
      // With Linux's calibration of 16384, a step of current is four of the shunt's, in either range.
      const current = Math.trunc(counts / 4) & 0xffff;
      const power = Math.floor((Math.abs(counts / 4) * bus * 0.003125) / 0.2);
      const isClipped = Math.abs(counts) >= 0x7fff;
      // The chip's power has no sign, and busway's has the current's.
      const watts: Expectation =
        counts < 0
          ? { value: counts * ampsPerCount * bus * 0.003125 }
          : { linux: "power1_input", within: 0.8 * ampsPerCount };
      const words = { 0: 0, 1: 0xfb68, 2: 0x1000, 4: shunt, 5: bus, 6: die << 4, 7: current, 11: 1 };
      const registers = Object.fromEntries(Object.entries(words).map(([register, word]) => [register, big(word)]));
      return {
        chip: { registers: { ...registers, 8: big(power, 3) }, unlisted: 0 },
        properties: { "shunt-resistor": microOhms, "ti,shunt-gain": gain },
        keys: { "shunt-ohms": microOhms / 1e6 },
        readings: {
          voltage: "in1_input",
          current: isClipped ? ERROR : { linux: "curr1_input", within: 3 * ampsPerCount + 0.001 },
          power: isClipped ? ERROR : watts,
          temp: "temp1_input",
        },
      };
    },
  };
}

function ads78xx(part: string, bits: number): Subject {
  return {
    part,
    address: 0x48,
    cases: 16,
    make(draw) {
      const [microvolts, differential] = [draw.pick([0, 3_300_000, 1_800_000]), draw.pick([false, true])];
      const base = (microvolts ? 0x04 : 0x0c) | (differential ? 0 : 0x80);
      const commands = [0x00, 0x40, 0x10, 0x50, 0x20, 0x60, 0x30, 0x70].map((select) => base | select);
      return {
        chip: { registers: Object.fromEntries(commands.map((code) => [code, big(draw.bits(bits), bits > 8 ? 2 : 1)])) },
        properties: {
          ...(microvolts && { "vref-supply": microvolts }),
          ...(differential && { "ti,differential-input": true }),
        },
        keys: { differential, ...(microvolts && { "vref-volts": microvolts / 1e6 }) },
        // Linux rounds one count to a whole microvolt.
        readings: Object.fromEntries(range(8).map((n) => [`in${n}`, { linux: `in${n}_input`, fraction: 0.0012 }])),
      };
    },
  };
}

const adc128d818: Subject = {
  part: "adc128d818",
  address: 0x1d,
  cases: 20,
  make(draw) {
    const [mode, microvolts] = [draw.pick([0, 1, 2, 3]), draw.pick([0, 3_300_000])];
    const inputs = range([7, 8, 4, 6][mode] ?? 0);
    const results = Object.fromEntries(range(8).map((n) => [0x20 + n, big(draw.bits(12) << 4)]));
    return {
      chip: { registers: { 0: [0x08], 11: [0], ...results }, unlisted: 0 },
      properties: { "ti,mode": `/bits/ 8 <${mode}>`, ...(microvolts && { "vref-supply": microvolts }) },
      keys: { mode, ...(microvolts && { "vref-volts": microvolts / 1e6 }) },
      readings: {
        // Linux divides the reference by 4095, and busway by 4096.
        ...Object.fromEntries(inputs.map((n) => [`in${n}`, { linux: `in${n}_input`, fraction: 1 / 4095 }])),
        ...(mode !== 1 && { temp: "temp1_input" }),
      },
    };
  },
};

/** A count of zero is no speed, where Linux gives zero or its largest. */
function fan(number: number, count: number): [string, Expectation] {
  return [`fan${number}`, count === 0 ? ERROR : `fan${number}_input`];
}

const max31790: Subject = {
  part: "max31790",
  address: 0x20,
  make(draw) {
    const configurations = range(6).map(() => draw.pick([0x08, 0x09, 0x88]));
    const dynamics = range(6).map(() => (draw.pick(range(8)) << 5) | 0x0c);
    const counts = range(12).map(() => draw.bits(11));
    const fans = range(12).filter((n) => n < 6 || (configurations[n - 6] ?? 0) & 1);
    return {
      chip: {
        registers: { 2: configurations, 8: dynamics, 24: counts.flatMap((count) => big(count << 5)) },
        increments: true,
        unlisted: 0,
      },
      readings: Object.fromEntries(fans.map((n) => fan(n + 1, counts[n] ?? 0))),
    };
  },
};

const max6639: Subject = {
  part: "max6639",
  address: 0x2c,
  make(draw) {
    const [temperatures, counts] = [range(2).map(() => draw.bits(11)), range(2).map(() => draw.bits(8))];
    const [open, most] = [draw.pick([0, 0, 1]), draw.pick([2000, 4000, 8000, 16_000])];
    const lows = temperatures.map((value, channel) => ((value & 7) << 5) | (channel === 0 ? open : 0));
    return {
      chip: {
        registers: { 0: temperatures.map((value) => value >> 3), 5: lows, 16: Array(8).fill(0), 32: counts },
        increments: true,
        unlisted: 0,
      },
      properties: { fan: { reg: 1, "max-rpm": most } },
      readings: {
        temp1: open ? ERROR : "temp1_input",
        temp2: "temp2_input",
        ...Object.fromEntries(counts.map((count, n) => fan(n + 1, count))),
      },
    };
  },
};

function nct7802Pins(modes: readonly number[]): [string, Expectation][] {
  return modes.flatMap((mode, pin): [string, Expectation][] => {
    if (mode === 3) return [[`vsen${pin + 1}`, `in${pin + 2}_input`]];
    return mode === 2 || (mode === 1 && pin < 2) ? [[`remote${pin + 1}`, `temp${pin + 1}_input`]] : [];
  });
}

function nct7802(draw: Draw) {
  const modes = range(3).map(() => draw.pick([0, 1, 2, 3]));
  const peci = draw.pick([0, 1, 2, 3]);
  const [fanHighs, fanLow] = [range(3).map(() => draw.bits(8)), draw.bits(5)];
  const highs = [1, 2, 3, 4, 6, 7, 9, 10, 12, 13, 14].map((register) => [register, [draw.bits(8)]]);
  const registers = {
    ...Object.fromEntries(highs),
    5: [draw.bits(3) << 5],
    8: [draw.bits(2) << 6],
    15: [draw.bits(2) << 6],
    16: [...fanHighs, fanLow << 3],
    33: [0, modes.reduce((all, mode, pin) => all | (mode << (2 * pin)), 0), peci, 7, 0],
  };
  const agents = range(2).filter((agent) => peci & (1 << agent));
  return {
    chip: { registers, increments: true, unlisted: 0 },
    readings: {
      local: "temp4_input",
      vcc: "in0_input",
      vcore: "in1_input",
      ...Object.fromEntries(nct7802Pins(modes)),
      ...Object.fromEntries(agents.map((agent) => [`peci${agent}`, `temp${agent + 5}_input`])),
      ...Object.fromEntries(fanHighs.map((high, n) => fan(n + 1, high + fanLow))),
    },
  };
}

export const subjects: Subject[] = [
  ina238("ina237"),
  ina238("ina238"),
  ads78xx("ads7828", 12),
  ads78xx("ads7830", 8),
  adc128d818,
  max31790,
  max6639,
  { part: "nct7802", address: 0x28, cases: 16, make: nct7802 },
];
