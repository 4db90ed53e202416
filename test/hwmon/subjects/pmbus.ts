/**
 * PMBus parts. Each subject lists the commands that Linux's driver reads, page by page, with Linux's label or
 * attribute for each, and nothing here is taken from busway's own descriptions.
 */
import type { Registers } from "../../rigs/hwmon/chip.js";
import { block, type Case, type Draw, ERROR, type Expectation, little, type Subject } from "../subject.js";

const CODES: Readonly<Record<string, number>> = {
  ...{ vin: 0x88, iin: 0x89, vout: 0x8b, iout: 0x8c, pout: 0x96, pin: 0x97 },
  ...{ temp1: 0x8d, temp2: 0x8e, temp3: 0x8f, fan1: 0x90, fan2: 0x91 },
};

interface Options {
  readonly code?: number;
  /** A narrower, unsigned word, which is clipped at its most. */
  readonly bits?: number;
  /** How many bits to draw, where the most is a reading like any other. */
  readonly width?: number;
  readonly fraction?: number;
  /** In place of Linux's value, from the word. */
  readonly instead?: (word: number) => Expectation;
}

/** Builds a case. busway takes all ones for no answer, so no word is that; other tests have such words. */
class Builder {
  readonly #pages: Record<number, Record<number, number[]>> = {};
  readonly readings: Record<string, Expectation> = {};
  #page = 0;

  constructor(
    readonly draw: Draw,
    private readonly common: Registers = {},
  ) {}

  page(page: number, registers: Registers = {}): this {
    this.#page = page;
    this.#pages[page] = { ...this.#pages[page], ...(registers as Record<number, number[]>) };
    return this;
  }

  /** @param pairs Such as `vout:vout0=vout1 vin`: the command, busway's name if another, and Linux's if another. */
  has(pairs: string, { code, bits, width = bits ?? 16, fraction = 0, instead }: Options = {}): this {
    for (const pair of pairs.split(" ")) {
      const [, source = "", name = source, theirs = name] = /^(\w+)(?::([\w-]+))?(?:=(\w+))?$/.exec(pair) ?? [];
      const word = Math.min(this.draw.bits(width), 0xfffe);
      this.page(this.#page, { [code ?? CODES[source] ?? 0]: little(word) });
      const linux = /^(temp|fan)\d+$/.test(theirs) ? `${theirs}_input` : theirs;
      const isClipped = bits !== undefined && word === 2 ** bits - 1;
      this.readings[name] = isClipped ? ERROR : (instead?.(word) ?? { linux, fraction });
    }
    return this;
  }

  /** The output of the current page, which Linux counts from 1. */
  rail(sources = "vout iout pout", options?: Options): this {
    const page = this.#page;
    return this.has(
      sources.replace(/\w+/g, (one) => `${one}:${one}${page}=${one}${page + 1}`),
      options,
    );
  }

  case(rest: Partial<Case> = {}, isPaged = Object.keys(this.#pages).length > 1): Case {
    const registers = { [0x03]: [], [0x78]: [0], [0x79]: [0, 0], [0x7e]: [0], ...this.common };
    const chip = isPaged ? { registers, pages: this.#pages } : { registers: { ...registers, ...this.#pages[0] } };
    return { chip, readings: this.readings, ...rest };
  }
}

const VOUT_MODE = 0x20;
const linear16 = (draw: Draw): Registers => ({ [VOUT_MODE]: [draw.pick([0x14, 0x16, 0x17, 0x18])] });
const ids = (maker: string, model: string): Registers => ({ [0x99]: block(maker), [0x9a]: block(model) });
const each = (parts: string, make: (draw: Draw, part: string) => Case, rest?: Partial<Subject>): Subject[] =>
  parts.split(" ").map((part) => ({ part, make: (draw) => make(draw, part), ...rest }));

/** Linux cuts a slope that is scaled by the shunt down to a whole number, so these allow for a count of `m`. */
function shunt(draw: Draw) {
  const microOhms = draw.pick([250, 300, 500, 1000, 2000]);
  return {
    settings: { properties: { "shunt-resistor-micro-ohms": microOhms }, keys: { "shunt-ohms": microOhms / 1e6 } },
    cut: (m: number) => 1 / Math.floor((m * microOhms) / 1000),
  };
}

function adm(draw: Draw, part: string, config: number[]) {
  const registers = { ...ids("ADI", part.toUpperCase()), [0xd3]: [1], [0xd4]: config, [0xd8]: config.map(() => 0) };
  return { chip: new Builder(draw, registers), ...shunt(draw) };
}

const hotSwap: Subject[] = [
  ...each("adm1272 adm1278 adm1281", (draw, part) => {
    const { chip, settings, cut } = adm(draw, part, [0x14 | draw.pick([0, 0x01, 0x20, 0x21]), 0x3f]);
    chip.has("vin temp1", { bits: 12 }).rail("vout", { bits: 12 });
    chip.rail("iout", { bits: 12, fraction: cut(663) }).has("pin", { bits: 15, fraction: cut(3512) });
    return chip.case(settings);
  }),
  ...each("adm1275", (draw, part) => {
    const config = draw.pick([0x8c, 0xac, 0xcc, 0xec]);
    const { chip, settings, cut } = adm(draw, part, [config]);
    if (config & 0x40) chip.rail("vout", { bits: 12 });
    else chip.has("vin", { bits: 12 });
    return chip.rail("iout", { bits: 12, fraction: cut(807) }).case(settings);
  }),
  ...each(
    "adm1293 adm1294",
    (draw, part) => {
      const config = draw.pick([0, 0x40, 0x80, 0xc0]) | draw.pick([4, 8, 12]) | draw.pick([0, 2]) | 0x10;
      const { chip, settings, cut } = adm(draw, part, [config, 0x07]);
      if (config & 2) chip.rail("vout", { bits: 12, code: 0xdd });
      chip.has("vin", { bits: 12 }).rail("iout", { fraction: cut(4000) });
      return chip.has("pin", { fraction: cut(4338) }).case(settings);
    },
    { cases: 48 },
  ),
  ...each("lm25066 lm5066 lm5066i", (draw, part) => {
    const { settings, cut } = shunt(draw);
    const step = part === "lm25066" ? 283.2e-6 : 725e-6;
    return new Builder(draw, { [0xd9]: [draw.pick([0x00, 0x04, 0x10, 0x14])] })
      .has("vin", { bits: 12 })
      .rail("vout", { bits: 12 })
      .has("temp1")
      .has("vmon", { code: 0xd0, bits: 12, instead: (word) => ({ value: word * step }) })
      .has("iin", { code: 0xd1, bits: 12, fraction: cut(5405) })
      .has("pin", { code: 0xd2, bits: 12, fraction: cut(369) })
      .case(settings);
  }),
  ...each("ltc4286 ltc4287", (draw, part) => {
    const { properties, keys } = shunt(draw).settings;
    const chip = new Builder(draw, { ...ids("LTC", part.toUpperCase()), [0xf2]: [draw.pick([0x70, 0x72]), 0x55] });
    const range = draw.pick([{}, { "adi,vrange-low-enable": true as const }]);
    return chip
      .has("vin pin temp1")
      .rail("vout iout")
      .case({ keys, properties: { ...properties, ...range } });
  }),
  ...each("mp5023", (draw) => new Builder(draw).has("vin pin temp1").rail("vout iout").case()),
  ...each("mp5990", (draw) => {
    const isLinear = draw.pick([false, true]);
    const chip = new Builder(draw, { [0xc4]: [0, isLinear ? 2 : 0], [VOUT_MODE]: [0x17] });
    // Linux takes a negative LINEAR11 output for an error.
    return chip
      .has("vin pin temp1")
      .rail("iout")
      .rail("vout", { width: isLinear ? 10 : 16 })
      .case();
  }),
  ...each(
    "xdp710",
    (draw) => {
      const [resistor, range] = [draw.pick([...Array(64).keys()]), draw.pick([0, 1, 2, 3])];
      const chip = new Builder(draw, {
        [0xd3]: [resistor, 0],
        [0xd4]: [draw.pick([0, 1, 2]), 0],
        [0xd5]: [range << 6, 0],
      });
      const fraction = resistor < 8 ? 0.005 : 0.002;
      return chip.has("vin temp1").rail("vout").rail("iout", { fraction }).has("pin", { fraction }).case();
    },
    { cases: 64 },
  ),
];

/** Linux numbers temperatures by command, and then by page. */
function renesas(draw: Draw, rails: number): Case {
  const chip = new Builder(draw, { [VOUT_MODE]: [0x40] });
  for (let page = 0; page < rails; page++) {
    chip
      .page(page)
      .rail()
      .has(`temp1:temp${page + 1} temp3:temp${rails + 2 + page}`);
    if (rails === 1) chip.has("iin pin");
    else chip.rail("iin pin");
  }
  return chip
    .page(0)
    .has(`vin temp2:temp${rails + 1}`)
    .has("vmon", { code: 0xc8 })
    .case();
}

function tps(draw: Draw, rails: number): Case {
  const chip = new Builder(draw);
  for (let page = 0; page < rails; page++) {
    chip.page(page, { [VOUT_MODE]: [0x20 | draw.pick([1, 2, 4, 5, 7])] });
    chip
      .rail("vout", { width: 8 })
      .rail("iout pout")
      .has(`temp1:temp${page + 1}`);
  }
  return chip.page(0).has("vin iin pin").case();
}

const regulators: Subject[] = [
  ...each("isl68137", (draw) =>
    new Builder(draw, { [VOUT_MODE]: [0x40], [0x01]: [0x80] })
      .has("vin iin pin temp1 temp2 temp3")
      .rail()
      .page(1)
      .rail()
      .case(),
  ),
  ...each("isl69260", (draw) => {
    const chip = new Builder(draw, { [VOUT_MODE]: [0x40] });
    chip.has("vin temp1 temp2=temp3 temp3=temp4").rail("iin pin vout iout pout");
    return chip.page(1).has("temp1:temp4=temp2 temp3:temp5").rail("iin pin vout iout pout").case();
  }),
  ...each("isl68227 isl69243 raa228000 raa228004 raa228006", (draw) => renesas(draw, 1)),
  ...each("isl68220 isl69259 raa229001 raa229004", (draw) => renesas(draw, 2)),
  ...each("isl68224 isl69269", (draw) => renesas(draw, 3)),
  ...each("ir35221", (draw) => {
    const chip = new Builder(draw, { [0x99]: block("RI"), [0x9a]: [2, 0x6c, 0] });
    for (const page of [0, 1])
      chip
        .page(page, linear16(draw))
        .rail("vin iin pin vout iout pout")
        .has(`temp1:temp${page + 1}`);
    return chip.case();
  }),
  ...each("ir38060 ir38064 ir38164 ir38263", (draw) =>
    new Builder(draw, { [0x01]: [0x80] }).has("vin temp1").rail().case(),
  ),
  ...each("mp2971 mp2973", (draw) => {
    const hasSecond = draw.pick([true, false]);
    const chip = new Builder(draw, {
      [0x01]: [0x80],
      [0x04]: [0xff],
      [0x24]: [0xff, 0],
      [0xc7]: [draw.pick([0, 0x48, 0x90]), 0],
    });
    chip.has("vin iin pin temp1").rail();
    if (hasSecond) chip.page(1).rail();
    return chip.page(2, { [0x0d]: [4, 0], [0x1d]: [hasSecond ? 2 : 0, 0] }).case();
  }),
  ...each("pxe1610 pxe1110 pxm1310", (draw) => {
    const [chip, rails] = [new Builder(draw, { [0x99]: block("XP") }), draw.pick([2, 3])];
    for (const page of [0, 1, 2]) {
      chip.page(page, { [VOUT_MODE]: [page < rails ? draw.pick([0x21, 0x22]) : 0x20] });
      if (page < rails)
        chip
          .rail("vout", { width: 8 })
          .rail("vin iin pin iout pout")
          .has(`temp1:temp${page + 1}`);
    }
    return chip.case();
  }),
  ...each("tda38640", (draw) =>
    new Builder(draw, { [0x01]: [0x80], ...linear16(draw) }).has("vin iin pin temp1").rail().case(),
  ),
  ...each("tps53647 tps53667", (draw) => tps(draw, 1)),
  ...each("tps53679 tps53688", (draw) => tps(draw, 2)),
  ...each("tps53622 tps53659", (draw) => tps(draw, 2), { driver: "tps53679" }),
  ...each("xdpe152c4 xdpe15284", (draw) => {
    const chip = new Builder(draw).has("temp1 temp2");
    for (const page of [0, 1]) chip.page(page, linear16(draw)).rail("vin iin pin vout iout pout");
    return chip.case();
  }),
];

function supply(draw: Draw, registers: Registers): Builder {
  const hasTwoFans = draw.pick([true, false]);
  const chip = new Builder(draw, {
    ...registers,
    [0x3a]: [hasTwoFans ? 0x99 : 0x90],
    [0x91]: [0, 0],
    ...linear16(draw),
  });
  return chip.has(hasTwoFans ? "fan1 fan2" : "fan1");
}

function cffps(draw: Draw, version: number, registers: Registers = {}): Case {
  const chip = supply(draw, { [0x80]: [0], [0xda]: [0], ...registers });
  if (version === 1) return chip.has("vin pin temp1 temp2 temp3").rail("vout iout").case();
  chip.has("temp1 temp2:temp3 temp3:temp5").rail("vin pin vout iout").has("vmon", { code: 0xde });
  return chip.page(1).has("temp1:temp2 temp2:temp4 temp3:temp6").rail("vin pin vout iout").case();
}

/** What the generic driver asks for, and the chip of its cases lacks. */
const LACKED = [0x00, 0x3d, 0x92, 0x93, 0x9a, 0x9e];

const supplies: Subject[] = [
  ...each("cffps1", (draw) => cffps(draw, 1), { driver: "ibm_cffps1" }),
  ...each("cffps2", (draw) => cffps(draw, 2), { driver: "ibm_cffps2" }),
  ...each(
    "cffps",
    (draw) => {
      const [version, ccin, maker] = draw.pick([
        [1, [0x2b, 0x01], "ACBEL"],
        [1, [0, 0], "ARTESYN"],
        [2, [0x2b, 0x01], "DELTA"],
        [2, [0x2e, 0x01], "ACBEL"],
        [1, [0x51, 0xde], "DELTA"],
        [2, [0x51, 0xe9], "ACBEL"],
      ] as const);
      return cffps(draw, version, { [0xbd]: ccin, [0x99]: block(maker) });
    },
    { driver: "ibm_cffps", cases: 24 },
  ),
  ...each("fsg032", (draw) => supply(draw, ids("ACBEL", "FSG032")).has("vin iin pin temp1 temp2 temp3").rail().case(), {
    driver: "acbel_fsg032",
  }),
  ...each("ipsps1", (draw) => supply(draw, {}).has("vin iin pin temp1 temp2 temp3").rail().case()),
  ...each("pmbus dps460 dps650ab dps800", (draw) =>
    supply(draw, {}).has("vin iin pin temp1 temp2 temp3").rail().case({ probes: LACKED }),
  ),
];

function ucd(draw: Draw, part: string): Case {
  const uses = Array.from({ length: draw.pick([1, 5, 9]) }, () => draw.pick([0, 1, 1, 2, 3, 4]));
  const monitors = uses.map((use, page) => (use << 5) | page);
  const chip = new Builder(draw, {
    [0xfd]: block(`${part.toUpperCase()}|1`),
    [0xd6]: [uses.length],
    [0xd5]: [uses.length, ...monitors],
  });
  chip.has("temp1");
  let temperatures = 1;
  for (const [page, use] of uses.entries()) {
    chip.page(page, linear16(draw));
    if (use === 2) chip.has(`temp2:temp${++temperatures}`);
    else if (use > 0) chip.rail(use === 3 ? "iout" : "vout");
  }
  return chip.case({}, true);
}

function max31785(draw: Draw, part: string): Case {
  const revision = { max31785: 0x3030, max31785a: 0x3040 }[part] ?? 0x3061;
  const chip = new Builder(draw, { [0x9b]: little(revision), [0x3a]: [0x90], [0xf0]: [0, 0x80], [0xf1]: [0, 0] }).page(
    255,
  );
  for (let page = 0; page < 6; page++) chip.page(page).has(`fan1:fan${page + 1}`, { width: 15 });
  if (part !== "max31785") {
    const [first, second] = [draw.bits(15), draw.bits(15)];
    chip.page(0, { [0xf1]: [0, 0x10], [0x90]: [...little(first), ...little(second)] });
    chip.readings["fan1-rotor2"] = "fan7_input";
  }
  for (let page = 6; page < 17; page++) {
    const linux = `temp${page - 5}_input`;
    chip.page(page).has(`temp1:temp${page - 5}`, { instead: (word) => (word === 0x7fff ? ERROR : linux) });
  }
  // Linux gives a volt for each count, where the chip's unit is the millivolt.
  for (let page = 17; page < 23; page++)
    chip.page(page).rail("vout", { width: 15, instead: (word) => ({ value: word / 1000 }) });
  return chip.case();
}

const managers: Subject[] = [
  ...each("ucd90160 ucd90320", ucd),
  ...each("max31785 max31785a max31785b", max31785, { cases: 7 }),
  ...each(
    "max34451",
    (draw) => {
      const chip = new Builder(draw, { [0x9b]: [0x11, 0], [0xf0]: [0, 0x80] });
      for (let page = 0; page < 16; page++) {
        const use = draw.pick([0, 0x20, 0x21, 0x22, 0x23]);
        chip.page(page, { [0xe4]: [use, 0] });
        if (use > 0) chip.rail(use < 0x22 ? "vout" : "iout");
      }
      for (let page = 16; page < 21; page++) {
        const linux = `temp${page - 15}_input`;
        chip.page(page).has(`temp1:temp${page - 15}`, { instead: (word) => (word === 0x7fff ? ERROR : linux) });
      }
      return chip.case();
    },
    { cases: 7 },
  ),
];

export const subjects: Subject[] = [...hotSwap, ...regulators, ...supplies, ...managers];
