/** Analog Devices' hot-swap controllers and monitors. They have no pages, and PMON_CONFIG sets their ranges and what they sample. */
import { hex } from "../../../../common/text.js";
import { readSetup } from "../described/page.js";
import type { DescribedChip } from "../described/part.js";
import type { DirectFormat, FormatCase, PmbusCondition, PmbusRule, PmbusSection } from "../described/section.js";
import { failure, type Link } from "../link.js";
import type { PartControl } from "../part.js";
import { alike, direct, type Family, limits } from "./common.js";

const PMON_CONTROL = 0xd3;
const CONVERT = 0x01;

const PMON_CONFIG = 0xd4;
const RANGE_30_MV = 0x01;
const SAMPLE_VOUT = 0x02;
const SAMPLE_VIN = 0x04;
const SAMPLE_TEMPERATURE = 0x08;
const CONTINUOUS = 0x10;
const RANGE_100_V = 0x20;
/** On the ADM1293, these two bits choose vin's range, or turn it off. */
const VIN_RANGE = 0x0c;

const config = (mask: number, value: number): PmbusCondition => ({ register: PMON_CONFIG, bytes: 2, mask, value });
const volts = (m: number, b: number, R: number): DirectFormat => direct(m, b, R, { bits: 12 });
const amps = (m: number, b: number): DirectFormat => direct(m, b, -1, { bits: 12, "per-milliohm": true });
const watts = (m: number, R: number): DirectFormat => direct(m, 0, R, { bits: 15, "per-milliohm": true });

const readConfig = (link: Link): Promise<number> => readSetup(link, PMON_CONFIG);

async function writeConfig(link: Link, word: number): Promise<Record<string, string>> {
  // A change of configuration while it converts can give false readings and warnings.
  await link.writeByte(PMON_CONTROL, 0);
  try {
    await link.writeWord(PMON_CONFIG, word);
  } finally {
    await link.toTheEnd().writeByte(PMON_CONTROL, CONVERT);
  }
  if ((await readConfig(link)) !== word) throw failure(link, "WRITE_FAILED", "PMON_CONFIG did not change");
  return { "pmon-config": hex(word, 4) };
}

function startSampling(): PartControl {
  return {
    name: "start-sampling",
    description: "Samples both voltages continuously, until the part is reset.",
    writes: true,
    arguments: [
      {
        name: "temperature",
        description: "Whether to sample the external transistor too, which not every board has.",
        required: false,
        type: "text",
        choices: ["on", "off"],
      },
    ],
    async run({ link }, { temperature }, roster) {
      let word = (await readConfig(link)) | CONTINUOUS | SAMPLE_VIN | SAMPLE_VOUT;
      if (temperature === "on") word |= SAMPLE_TEMPERATURE;
      if (temperature === "off") word &= ~SAMPLE_TEMPERATURE;
      const result = await writeConfig(link, word);
      if (temperature === "off") roster.forget("temp1");
      return result;
    },
  };
}

/** Only vin is sampled at power-on. */
function unsampled(): PmbusRule[] {
  const message = (argument = ""): string =>
    `it is not being sampled; run start-sampling${argument}, which a reset undoes`;
  return [
    { when: config(SAMPLE_VIN, 0), readings: ["vin", "pin"], message: message() },
    { when: config(SAMPLE_VOUT, 0), readings: ["vout"], message: message() },
    { when: config(SAMPLE_TEMPERATURE, 0), readings: ["temp1"], message: message(" temperature=on") },
  ];
}

function stale(when: PmbusCondition, readings: readonly string[]): PmbusRule {
  return { when, readings, message: "it is stale, as sampling has stopped; run start-sampling" };
}

const isStopped = (): PmbusCondition => ({ register: PMON_CONTROL, mask: CONVERT, value: 0 });

function hotSwap(name: string, own: Partial<PmbusSection>): DescribedChip {
  const readings = ["vin", "pin", "temp1", "vout", "iout"] as const;
  const warnings = limits(
    "VOUT_OV_WARN VOUT_UV_WARN VIN_OV_WARN VIN_UV_WARN IOUT_OC_WARN PIN_OP_WARN OT_WARN OT_FAULT",
  );
  return {
    description: {
      description: "Hot-swap controller",
      "power-on": { [PMON_CONTROL]: CONVERT, [PMON_CONFIG]: [0x1e, 0x07] },
      pmbus: {
        pages: [readings],
        id: { manufacturer: "ADI", model: name.toUpperCase() },
        commands: [...warnings, "MFR_REVISION", "MFR_DATE", "PMBUS_REVISION"],
        ...own,
        faults: [...(own.faults ?? []), stale(config(CONTINUOUS, 0), readings), stale(isStopped(), readings)],
      },
    },
    controls: [startSampling()],
  };
}

function adm1272(): DescribedChip {
  const both = RANGE_100_V | RANGE_30_MV;
  return hotSwap("adm1272", {
    formats: {
      vin: volts(6770, 0, -2),
      vout: volts(6770, 0, -2),
      iout: amps(1326, 20_480),
      pin: watts(35_120, -3),
      temperature: volts(42, 31_871, -1),
    },
    cases: [
      { when: config(both, both), formats: { pin: watts(10_535, -3) } },
      {
        when: config(RANGE_100_V, RANGE_100_V),
        formats: { vin: volts(4062, 0, -2), vout: volts(4062, 0, -2), pin: watts(21_071, -3) },
      },
      { when: config(RANGE_30_MV, RANGE_30_MV), formats: { iout: amps(663, 20_480), pin: watts(17_561, -3) } },
    ],
    absent: unsampled(),
  });
}

function adm1278(name: string): DescribedChip {
  return hotSwap(name, {
    formats: {
      vin: volts(19_599, 0, -2),
      vout: volts(19_599, 0, -2),
      iout: amps(800, 20_475),
      pin: watts(6123, -2),
      temperature: volts(42, 31_880, -1),
    },
    faults: unsampled(),
  });
}

/** Its PMON_CONFIG is a byte, which picks one of its two voltages. */
function adm1275(): DescribedChip {
  const bit = (mask: number, value: number): PmbusCondition => ({ register: PMON_CONFIG, mask, value });
  const message = "PMON_CONFIG has it sample its other voltage";
  return {
    description: {
      description: "Hot-swap controller",
      "power-on": { [PMON_CONFIG]: 0xac },
      pmbus: {
        pages: [["vin", "vout", "iout"]],
        formats: { vin: volts(6720, 0, -1), vout: volts(6720, 0, -1), iout: amps(807, 20_475) },
        cases: [{ when: bit(0x20, 0x20), formats: { vin: volts(19_199, 0, -2), vout: volts(19_199, 0, -2) } }],
        absent: [
          { when: bit(0x40, 0x40), readings: ["vin"], message },
          { when: bit(0x40, 0), readings: ["vout"], message },
        ],
        id: { manufacturer: "ADI", model: "ADM1275" },
        commands: limits("IOUT_OC_WARN"),
      },
    },
  };
}

/** By vin's range, and then by the current's, which is bits 7 and 6. Current and power have a sign. */
function adm1293Ranges(): FormatCase[] {
  const sensed = (m: number, b: number, R: number): DirectFormat => direct(m, b, R, { "per-milliohm": true });
  const voltages = [volts(3333, -1, 0), volts(5552, -5, -1), volts(19_604, -50, -2)];
  const currents = [
    sensed(8000, -100, -2),
    sensed(4000, -100, -2),
    sensed(20_000, -1000, -3),
    sensed(10_000, -1000, -3),
  ];
  const powers = [
    [104_170, 52_080, 26_042, 13_021],
    [17_351, 8676, 4338, 2168.9],
    [6126, 3063.1, 1531.6, 765.8],
  ];
  return [
    ...currents.map((iout, range) => ({ when: config(0xc0, range << 6), formats: { iout } })),
    ...voltages.flatMap((vin, index) =>
      (powers[index] ?? []).map((m, range) => ({
        when: config(0xc0 | VIN_RANGE, (range << 6) | ((index + 1) << 2)),
        formats: { vin, pin: sensed(m, 0, -2) },
      })),
    ),
  ];
}

function adm1293(name: string): DescribedChip {
  const ranges: Readonly<Record<string, number>> = { "1.2": 0x04, "7.4": 0x08, "21": 0x0c };
  const readings = ["vin", "pin", "vout", "iout"];
  return {
    description: {
      description: "Power monitor; vout0 is its VAUX pin",
      "power-on": { [PMON_CONTROL]: CONVERT, [PMON_CONFIG]: [0x1c, 0x07] },
      pmbus: {
        pages: [["vin", "pin", { read: "vout", register: 0xdd }, "iout"]],
        formats: { vin: volts(3333, -1, 0), vout: volts(3333, -1, 0) },
        cases: adm1293Ranges(),
        absent: [{ when: config(SAMPLE_VOUT, 0), readings: ["vout"], message: "VAUX is not being sampled" }],
        faults: [
          {
            when: config(VIN_RANGE, 0),
            readings: ["vin", "pin"],
            message: "vin has no range; run start-sampling volts=21",
          },
          stale(isStopped(), readings),
        ],
        id: { manufacturer: "ADI", model: name.toUpperCase() },
        commands: limits("IOUT_OC_WARN"),
        moved: { VOUT_OV_WARN_LIMIT: 0xde, VOUT_UV_WARN_LIMIT: 0xdf },
      },
    },
    controls: [
      {
        name: "start-sampling",
        description: "Samples until the part is reset.",
        writes: true,
        arguments: [
          { name: "volts", description: "vin's range.", required: false, type: "text", choices: Object.keys(ranges) },
        ],
        async run({ link }, values) {
          const [word, range] = [await readConfig(link), ranges[values["volts"] ?? ""]];
          return writeConfig(link, range === undefined ? word : (word & ~VIN_RANGE) | range);
        },
      },
    ],
  };
}

export const ADM127X: Family = {
  adm1272,
  adm1275,
  ...alike("adm1278 adm1281", adm1278),
  ...alike("adm1293 adm1294", adm1293),
};
