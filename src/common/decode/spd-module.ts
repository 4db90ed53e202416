/** What a module is, from the part of its SPD that a CRC covers. */
import { toNumber } from "../bytes.js";
import { byteAt, type Findings, known } from "./image.js";

/** What a memory module is. A field whose code is not known here is left out. */
export interface SpdModule {
  /** The generation of its DRAM. */
  readonly type: "DDR3" | "DDR4" | "DDR5";
  /** Such as `RDIMM`. */
  readonly form?: string;
  /** Its capacity, without the bits for ECC. */
  readonly sizeMiB?: number;
  /** The highest standard rate, in millions of transfers a second. Overclocking profiles are not read. */
  readonly speedMTs?: number;
  /** Package ranks. */
  readonly ranks: number;
  /** The data bits of each DRAM. */
  readonly deviceWidth?: number;
  /** The data bits of the module, over all its sub-channels and without those for ECC. */
  readonly busWidth?: number;
  /** The bits that it has for ECC, beside `busWidth`. */
  readonly eccBits?: number;
}

type Names = Readonly<Record<number, string>>;

const DDR3_FORMS: Names = {
  1: "RDIMM",
  2: "UDIMM",
  3: "SO-DIMM",
  4: "Micro-DIMM",
  5: "Mini-RDIMM",
  6: "Mini-UDIMM",
  7: "Mini-CDIMM",
  8: "72b-SO-UDIMM",
  9: "72b-SO-RDIMM",
  10: "72b-SO-CDIMM",
  11: "LRDIMM",
  12: "16b-SO-DIMM",
  13: "32b-SO-DIMM",
};
const DDR4_FORMS: Names = {
  1: "RDIMM",
  2: "UDIMM",
  3: "SO-DIMM",
  4: "LRDIMM",
  5: "Mini-RDIMM",
  6: "Mini-UDIMM",
  8: "72b-SO-RDIMM",
  9: "72b-SO-UDIMM",
  12: "16b-SO-DIMM",
  13: "32b-SO-DIMM",
};
const DDR5_FORMS: Names = {
  1: "RDIMM",
  2: "UDIMM",
  3: "SO-DIMM",
  4: "LRDIMM",
  5: "CUDIMM",
  6: "CSO-DIMM",
  7: "MRDIMM",
  8: "CAMM2",
  10: "DDIMM",
  11: "soldered down",
};
const DDR3_DIE_GIGABITS = [0.25, 0.5, 1, 2, 4, 8, 16];
const DDR3_RANKS = [1, 2, 3, 4, 8];
const DDR4_DIE_GIGABITS = [0.25, 0.5, 1, 2, 4, 8, 16, 32, 12, 24];
const DDR5_DIE_GIGABITS = [undefined, 4, 8, 12, 16, 24, 32, 48, 64];
/** Code 1 is a dual-die package, whose dies may or may not be counted already as ranks. */
const DDR5_DIES = [1, undefined, 2, 4, 8, 16];
const DEVICE_WIDTHS = [4, 8, 16, 32];
const BUS_WIDTHS = [8, 16, 32, 64];
const MIB_PER_GIGABIT = 128;
const ASYMMETRIC = 0x40;

/** The period is stored in whole picoseconds, so 416 stands for the 416.67 of 4800 MT/s. Grades are `step` apart. */
function speedOf(periodPs: number, step: number): number | undefined {
  if (periodPs <= 0) return undefined;
  const rate = 2e6 / periodPs;
  const grade = Math.round(rate / step) * step;
  return Math.floor(Math.abs(2e6 / grade - periodPs) < 1 ? grade + 1e-6 : rate);
}

function rankMiB(busWidth?: number, deviceWidth?: number, dieGigabits?: number, dies?: number): number | undefined {
  if (!busWidth || !deviceWidth || !dieGigabits || !dies || deviceWidth > busWidth) return undefined;
  return (busWidth / deviceWidth) * dies * dieGigabits * MIB_PER_GIGABIT;
}

function noteGaps(module: SpdModule, findings: Findings): SpdModule {
  if (module.sizeMiB === undefined) findings.add("unsupported", "the size cannot be worked out from its codes");
  if (module.speedMTs === undefined) findings.add("unsupported", "the speed cannot be worked out from its codes");
  return module;
}

export function ddr3Module(bytes: Uint8Array, findings: Findings): SpdModule | undefined {
  const at = (offset: number): number => byteAt(bytes, offset);
  const ranks = DDR3_RANKS[(at(7) >> 3) & 7];
  if (!ranks) return findings.add("unsupported", "the code for its ranks is reserved");
  const deviceWidth = DEVICE_WIDTHS[at(7) & 7];
  const busWidth = BUS_WIDTHS[at(8) & 7];
  const rank = rankMiB(busWidth, deviceWidth, DDR3_DIE_GIGABITS[at(4) & 0xf], 1);
  // The module gives its own units of time, as fractions: a medium one of nanoseconds, and a fine one of picoseconds.
  const correctionPs = at(34) && (((at(34) << 24) >> 24) * (at(9) >> 4)) / (at(9) & 0xf);
  const periodPs = (at(12) * 1000 * at(10)) / at(11) + correctionPs;
  const details = known({
    form: DDR3_FORMS[at(3) & 0xf],
    sizeMiB: rank && rank * ranks,
    speedMTs: Number.isFinite(periodPs) ? speedOf(periodPs, 800 / 3) || undefined : undefined,
    deviceWidth,
    busWidth,
    eccBits: [0, 8][(at(8) >> 3) & 3],
  });
  return noteGaps({ type: "DDR3", ...details, ranks }, findings);
}

export function ddr4Module(bytes: Uint8Array, findings: Findings): SpdModule {
  const at = (offset: number): number => byteAt(bytes, offset);
  const ranks = ((at(12) >> 3) & 7) + 1;
  const deviceWidth = DEVICE_WIDTHS[at(12) & 7];
  const busWidth = BUS_WIDTHS[at(13) & 7];
  // Only in a single-load (3DS) stack are the dies more than the package ranks say.
  const dies = (at(6) & 3) === 2 ? ((at(6) >> 4) & 7) + 1 : 1;
  const rank = at(12) & ASYMMETRIC ? undefined : rankMiB(busWidth, deviceWidth, DDR4_DIE_GIGABITS[at(4) & 0xf], dies);
  // Units of 125 ps, and a signed correction in picoseconds. Byte 17 would name other units.
  const periodPs = at(18) * 125 + ((at(125) << 24) >> 24);
  const details = known({
    form: DDR4_FORMS[at(3) & 0xf],
    sizeMiB: rank && rank * ranks,
    speedMTs: (at(17) & 0xf) === 0 ? speedOf(periodPs, 800 / 3) : undefined,
    deviceWidth,
    busWidth,
    eccBits: [0, 8][(at(13) >> 3) & 3],
  });
  return noteGaps({ type: "DDR4", ...details, ranks }, findings);
}

export function ddr5Module(bytes: Uint8Array, findings: Findings): SpdModule {
  const at = (offset: number): number => byteAt(bytes, offset);
  const ranks = ((at(234) >> 3) & 7) + 1;
  const channels = [1, 2, 4, 8][at(235) >> 5];
  const overChannels = (bits: number | undefined): number | undefined => channels && bits && channels * bits;
  const busWidth = overChannels(BUS_WIDTHS[at(235) & 7]);
  const widthAt = (first: number): number | undefined => DEVICE_WIDTHS[at(first + 2) >> 5];
  const rankAt = (first: number): number | undefined =>
    rankMiB(busWidth, widthAt(first), DDR5_DIE_GIGABITS[at(first) & 0x1f], DDR5_DIES[at(first) >> 5]);
  // The odd ranks of an asymmetric module have a description of their own.
  const [even, odd] = [rankAt(4), rankAt(at(234) & ASYMMETRIC ? 8 : 4)];
  const details = known({
    form: DDR5_FORMS[at(3) & 0xf],
    sizeMiB: even && odd && even * Math.ceil(ranks / 2) + odd * Math.floor(ranks / 2),
    speedMTs: speedOf(toNumber(bytes.subarray(20, 22), "little"), 200),
    deviceWidth: widthAt(4),
    busWidth,
    eccBits: overChannels([0, 4, 8][(at(235) >> 3) & 3]),
  });
  return noteGaps({ type: "DDR5", ...details, ranks }, findings);
}
