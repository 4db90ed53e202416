/** How a word stands for a number. */

export interface Format {
  decode(word: number): number;
  /** Undefined if the value does not fit. `held` is what the register has now. */
  encode(value: number, held?: number): number | undefined;
}

export interface Coefficients {
  readonly m: number;
  readonly b: number;
  readonly R: number;
}

function signed(value: number, bits: number): number {
  return (value << (32 - bits)) >> (32 - bits);
}

function within(value: number, min: number, max: number): number | undefined {
  const whole = Math.round(value);
  return whole >= min && whole <= max ? whole & 0xffff : undefined;
}

/** Whether the difference is small enough to be a part's rounding. */
export function isClose(actual: number, wanted: number): boolean {
  return Math.abs(actual - wanted) <= Math.abs(wanted) / 100;
}

function withExponent(value: number, exponent: number): number | undefined {
  const mantissa = within(value / 2 ** exponent, -1024, 1023);
  return mantissa === undefined ? undefined : ((exponent & 0x1f) << 11) | (mantissa & 0x7ff);
}

export const linear11: Format = {
  decode: (word) => signed(word, 11) * 2 ** signed(word >> 11, 5),
  encode(value, held) {
    // Some parts fix a register's exponent and ignore the one that is written, so keep it if it will do.
    const kept = held === undefined ? undefined : withExponent(value, signed(held >> 11, 5));
    if (kept !== undefined && isClose(linear11.decode(kept), value)) return kept;
    for (let exponent = -16; exponent <= 15; exponent++) {
      const word = withExponent(value, exponent);
      if (word !== undefined) return word;
    }
    return undefined;
  },
};

/** The exponent is the low five bits of VOUT_MODE. */
export function linear16(voutMode: number): Format {
  const step = 2 ** signed(voutMode, 5);
  return { decode: (word) => word * step, encode: (value) => within(value / step, 0, 0xffff) };
}

/** The word is (m × value + b) × 10^R. `range` is for registers that are narrower than a word. */
export function direct({ m, b, R }: Coefficients, range: readonly [number, number] = [-0x8000, 0x7fff]): Format {
  return {
    // Seven digits keep all that a word holds, and drop the noise of binary fractions.
    decode: (word) => Number(((signed(word, 16) * 10 ** -R - b) / m).toPrecision(7)),
    encode: (value) => within((m * value + b) * 10 ** R, ...range),
  };
}

/** For each table of VID codes: its first and last code, the first's millivolts, and the step. The rest mean off. */
const VID_TABLES = {
  vr11: [0x02, 0xb2, 1600, -6.25],
  vr12: [0x01, 0xff, 250, 5],
  vr13: [0x01, 0xff, 500, 10],
  imvp9: [0x01, 0xff, 200, 10],
  amd625mv: [0x00, 0xd8, 1550, -6.25],
} as const;

export type VidTable = keyof typeof VID_TABLES;
export const VID_TABLE_NAMES = Object.keys(VID_TABLES) as VidTable[];

export function vid(table: VidTable): Format {
  const [first, last, millivolts, step] = VID_TABLES[table];
  // Some regulators carry a rising table on into a ninth bit.
  const isOff = (code: number): boolean => code < first || (code > last && step < 0);
  return {
    decode: (code) => (isOff(code) ? 0 : (millivolts + (code - first) * step) / 1000),
    encode: (volts) => within(first + (volts * 1000 - millivolts) / step, first, last),
  };
}

const VOUT_FORMATS = ["LINEAR16", "VID", "DIRECT", "IEEE half precision"] as const;

/** Bit 7 is left aside: it makes limits relative, and does not bear on readings. */
export function voutFormatName(voutMode: number): (typeof VOUT_FORMATS)[number] | undefined {
  return VOUT_FORMATS[(voutMode >> 5) & 3];
}
