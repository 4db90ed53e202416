/** Hot-swap controllers and electronic fuses, besides Analog Devices' ADM127x. */

import { readSetup } from "../described/page.js";
import type { DescribedChip } from "../described/part.js";
import type { DirectFormat, Formats, PmbusSection } from "../described/section.js";
import { alike, direct, type Family, limits } from "./common.js";

function hotSwap(pmbus: PmbusSection, rest?: Partial<DescribedChip["description"]>): DescribedChip {
  return { description: { description: "Hot-swap controller", ...rest, pmbus } };
}

/** DIRECT's m and b. */
type Line = readonly [m: number, b: number];

interface Lm25066 {
  readonly vin: Line;
  readonly vout: Line;
  readonly vauxMicrovolts: number;
  readonly powerR: number;
  /** The current limits, with bit 4 of DEVICE_SETUP clear and then set. Each has its own coefficients. */
  readonly ranges: readonly [Range, Range];
}

interface Range {
  readonly millivolts: number;
  readonly iin: Line;
  readonly pin: Line;
}

function lm25066({ vin, vout, vauxMicrovolts, powerR, ranges: [clear, set] }: Lm25066): DescribedChip {
  const sensed = ({ iin, pin }: Range): Formats => ({
    iin: direct(...iin, -2, { bits: 12, "per-milliohm": true }),
    pin: direct(...pin, powerR, { bits: 12, "per-milliohm": true }),
  });
  const setup = (mask: number, value: number) => ({ register: 0xd9, mask, value });
  // Until bit 2 of DEVICE_SETUP is set, the chip ignores bit 4 and goes by its CL pin, which cannot be read.
  const byPin = (range: Range) => ({
    when: [setup(0x04, 0), { setting: "current-limit-mv", value: range.millivolts }],
    formats: sensed(range),
  });
  return hotSwap(
    {
      pages: [
        [
          "vin",
          { read: "vmon", register: 0xd0 },
          { read: "iin", register: 0xd1 },
          { read: "pin", register: 0xd2 },
          "vout",
          "temp1",
        ],
      ],
      formats: {
        vin: direct(...vin, -2, { bits: 12 }),
        vout: direct(...vout, -2, { bits: 12 }),
        vmon: direct(1e6 / vauxMicrovolts, 0, 0, { bits: 12 }),
        temperature: direct(16, 0, 0),
        ...sensed(clear),
      },
      cases: [byPin(clear), byPin(set), { when: setup(0x10, 0x10), formats: sensed(set) }],
      commands: ["OPERATION", ...limits("VIN_OV_WARN VIN_UV_WARN VOUT_UV_WARN OT_WARN OT_FAULT")],
      moved: { IIN_OC_WARN_LIMIT: 0xd3, PIN_OP_WARN_LIMIT: 0xd4 },
    },
    {
      settings: {
        "current-limit-mv": {
          description: "The current limit that its CL pin selects, which sets the scale of current and power.",
          choices: [clear.millivolts, set.millivolts],
        },
      },
    },
  );
}

function ltc4286(name: string): DescribedChip {
  const scaled = (gain: number): Formats => ({
    vin: direct(32 * gain, 0, 1),
    vout: direct(32 * gain, 0, 1),
    pin: direct(gain, 0, 1, { "per-milliohm": true }),
  });
  return hotSwap(
    {
      pages: [["vin", "pin", "vout", "iout", "temp1"]],
      formats: { ...scaled(1), iout: direct(1024, 0, 0, { "per-milliohm": true }), temperature: direct(1, 273, 0) },
      // MFR_CONFIG1 selects 25.6 V in place of 102.4 V.
      cases: [{ when: { register: 0xf2, bytes: 2, mask: 0x02, value: 0 }, formats: scaled(4) }],
      id: { manufacturer: "LTC", model: name.toUpperCase() },
      commands: limits(
        "VIN_OV_WARN VIN_UV_WARN VOUT_OV_WARN VOUT_UV_WARN IOUT_OC_WARN PIN_OP_WARN OT_WARN OT_FAULT UT_WARN",
      ),
    },
    { "power-on": { "0xf2": [0x02, 0] } },
  );
}

const whole = (perUnit: number): DirectFormat => direct(perUnit, 0, 0);

/** Their VOUT_MODE says LINEAR16 whatever their format is. */
function mp5023(stepsPerDegree: number, rest?: Partial<PmbusSection>): DescribedChip {
  return hotSwap({
    pages: [["vin", "pin", "vout", "iout", "temp1"]],
    formats: { vin: whole(32), vout: whole(32), iout: whole(16), pin: whole(1), temperature: whole(stepsPerDegree) },
    commands: limits("VIN_OV_WARN VIN_UV_WARN IOUT_OC_WARN OT_WARN OT_FAULT"),
    ...rest,
  });
}

function mp5990(): DescribedChip {
  const formats = { vin: "linear11", vout: "linear11", iout: "linear11", pin: "linear11" } as const;
  return mp5023(1, { cases: [{ when: { register: 0xc4, bytes: 2, mask: 0x0200, value: 0x0200 }, formats }] });
}

function mp5926(): DescribedChip {
  const formats = {
    vin: "linear11",
    vout: "linear11",
    iin: "linear11",
    pin: "linear11",
    temperature: "linear11",
  } as const;
  return hotSwap({
    pages: [["vin", "iin", "pin", "vout", "temp1"]],
    formats: { vin: whole(16), vout: whole(16), iin: whole(16), pin: whole(0.25), temperature: whole(4) },
    cases: [
      { when: { register: 0xcf, bytes: 2, mask: 0x1000, value: 0x1000 }, formats },
      { when: { register: 0xc6, bytes: 2, mask: 0x40, value: 0x40 }, formats: { iin: whole(4) } },
    ],
  });
}

/** The sense resistors that an XDP710 can be told it has, in µΩ, by the low six bits of REG_CFG. */
function xdp710Resistors(): number[] {
  const steps = (first: number, last: number, step: number): number[] =>
    Array.from({ length: (last - first) / step + 1 }, (_, index) => first + index * step);
  const smallest = [200, 250, 300, 330, 400, 470, 500, 600, 670, 700, 750, 800, 900, 1000, 1100, 1200, 1250];
  return [...smallest, ...steps(1300, 2800, 100), ...steps(3000, 5000, 100), ...steps(5500, 10_000, 500)];
}

function xdp710Formats(voltageRange: number, currentRange: number, microOhms: number): Formats {
  const volts = direct(4653 * 2 ** voltageRange, 0, -2);
  const gain = microOhms / 1000 / 2 ** currentRange;
  const [iout, pin] = [direct(23_165 * gain, 0, -2), direct(4211 * gain, 0, -2)];
  return { vin: volts, vout: volts, iout, pin, temperature: direct(52, 14_321, -1) };
}

/** The chip is programmed with its sense resistor and its ranges. */
function xdp710(): DescribedChip {
  const [REG_CFG, V_SNS_CFG, I_SNS_CFG] = [0xd3, 0xd4, 0xd5];
  const resistors = xdp710Resistors();
  const pmbus: PmbusSection = {
    pages: [["vin", "pin", "vout", "iout", "temp1"]],
    formats: xdp710Formats(0, 0, 1000),
    commands: limits("VIN_OV_WARN VIN_UV_WARN IOUT_OC_WARN OT_WARN OT_FAULT"),
  };
  return {
    ...hotSwap(pmbus, {
      "power-on": { [REG_CFG]: [resistors.indexOf(1000), 0], [V_SNS_CFG]: [0, 0], [I_SNS_CFG]: [0, 0] },
    }),
    async inspect(link) {
      const microOhms = resistors[(await readSetup(link, REG_CFG)) & 0x3f] ?? 0;
      const [voltage, current] = [await readSetup(link, V_SNS_CFG), await readSetup(link, I_SNS_CFG)];
      return { formats: xdp710Formats(voltage & 3, (current >> 6) & 3, microOhms) };
    },
  };
}

export const HOT_SWAP: Family = {
  lm25066: () =>
    lm25066({
      vin: [22_070, -1800],
      vout: [22_070, -1800],
      vauxMicrovolts: 283.2,
      powerR: -2,
      ranges: [
        { millivolts: 25, iin: [13_661, -5200], pin: [736, -3300] },
        { millivolts: 46, iin: [6854, -3100], pin: [369, -1900] },
      ],
    }),
  lm5066: () =>
    lm25066({
      vin: [4587, -1200],
      vout: [4587, -2400],
      vauxMicrovolts: 725,
      powerR: -3,
      ranges: [
        { millivolts: 50, iin: [5405, -600], pin: [605, -8000] },
        { millivolts: 26, iin: [10_753, -1200], pin: [1204, -6000] },
      ],
    }),
  lm5066i: () =>
    lm25066({
      vin: [4617, -140],
      vout: [4602, 500],
      vauxMicrovolts: 725,
      powerR: -3,
      ranges: [
        { millivolts: 50, iin: [7645, 100], pin: [861, -965] },
        { millivolts: 26, iin: [15_076, -504], pin: [1701, -4000] },
      ],
    }),
  ...alike("ltc4286 ltc4287", ltc4286),
  mp5023: () => mp5023(2),
  mp5926,
  mp5990,
  xdp710,
};
