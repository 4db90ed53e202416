/** PMBus parts. They work their words out from physical values, and share nothing with the driver. */
import * as v from "valibot";
import {
  described,
  flag,
  integer,
  isMapping,
  mapping,
  matching,
  number,
  type Values,
} from "../../../../common/schema.js";
import { type Drift, STILL } from "../drift.js";
import { commandModel, defineModel, littleEndian, type Model, type Placement } from "../model.js";

const each = (description: string, item: v.GenericSchema<unknown, number>) =>
  described(description, v.optional(v.array(item), []));

export const STATE = {
  vin: described("The input voltage.", v.optional(number(0, 1000), 12)),
  vout: each("Each page's output voltage.", number(0, 1000)),
  iout: each("Each page's output current. On a max34451, these pages follow those of `vout`.", number(-1000, 1000)),
  temperatures: each("In °C, from temp1 on.", number(-64, 191)),
  fans: each("In RPM, from fan1 on.", number(0, 30_000)),
  commands: described(
    "By command code, a byte or word that every page starts with, in place of the model's own.",
    v.optional(mapping(matching(/^(0x[\da-f]{1,2}|\d{1,3})$/i, "a command code"), integer(0, 0xffff))),
  ),
  lacks: each("The codes of commands to leave out.", integer(0, 0xff)),
  "all-ones": flag("It answers a command that it lacks with all ones, not a NACK."),
  "answers-zero": flag("It answers a command that it lacks with zero, not a NACK."),
  serial: described("Its serial number.", v.optional(matching(/^[ -~]{1,32}$/, "1 to 32 ASCII characters"), "000123")),
};

export type PmbusState = Values<typeof STATE>;
type Settings = Placement["settings"];
/** The bytes that a page sends for each command. */
export type ModelPage = Map<number, readonly number[]>;
type Entry = readonly [command: number, bytes: readonly number[]];

const [PAGE, CLEAR_FAULTS, WRITE_PROTECT, STATUS_BYTE, STATUS_WORD, STATUS_CML] = [0, 3, 0x10, 0x78, 0x79, 0x7e];
/** The bit of STATUS_WORD for each register from STATUS_VOUT on. */
const SUMMARY_BITS = [15, 14, 13, 2, 1, 9, 12, 10, 10];
const STATUS_VOUT = 0x7a;

const byte = (command: number, value: number): Entry => [command, [value]];
const word = (command: number, value: number, min = -0x8000, max = 0x7fff): Entry => [
  command,
  littleEndian(Math.max(min, Math.min(max, Math.round(value)))),
];
const text = (command: number, value: string): Entry => [command, [value.length, ...Buffer.from(value, "latin1")]];
const words = (commands: readonly number[], value: number): Entry[] => commands.map((code) => word(code, value));

export function pageOf(...entries: readonly Entry[]): ModelPage {
  const status = SUMMARY_BITS.map((_, index) => byte(STATUS_VOUT + index, 0));
  return new Map([byte(WRITE_PROTECT, 0), byte(0x98, 0x22), ...status, ...entries]);
}

function rails(state: PmbusState, pages: number, drift: Drift): { volts: number; amps: number }[] {
  return Array.from({ length: pages }, (_, page) => ({
    volts: drift("voltage", state.vout[page] ?? [3.3, 1.8, 1.2, 1][page % 4] ?? 1),
    amps: drift("current", state.iout[page] ?? 10 + page),
  }));
}

export const EFFICIENCY = 0.9;

const [OPERATION, VOUT_COMMAND, MARGIN_HIGH, MARGIN_LOW, STORE_USER_ALL, READ_VOUT] = [1, 0x21, 0x25, 0x26, 0x15, 0x8b];

/** The commands that switch a rail and set its voltage. */
function setPoints(volts: number, encode: (command: number, volts: number) => Entry): Entry[] {
  const margins = [encode(MARGIN_HIGH, volts * 1.05), encode(MARGIN_LOW, volts * 0.95)];
  return [byte(OPERATION, 0x80), encode(VOUT_COMMAND, volts), ...margins];
}

/** Keeps what was written. The output goes where OPERATION and the set points put it. */
function keep(page: ModelPage, command: number, data: readonly number[]): void {
  page.set(command, data);
  if (![OPERATION, VOUT_COMMAND, MARGIN_HIGH, MARGIN_LOW].includes(command)) return;
  const [operation = 0x80] = page.get(OPERATION) ?? [];
  const source = [VOUT_COMMAND, MARGIN_LOW, MARGIN_HIGH, VOUT_COMMAND][(operation >> 4) & 3] ?? VOUT_COMMAND;
  const target = page.get(source);
  if (target) page.set(READ_VOUT, operation & 0x80 ? target : [0, 0]);
}

function generic(state: PmbusState, settings: Settings, drift: Drift): ModelPage[] {
  const declared = isMapping(settings["coefficients"]) ? settings["coefficients"] : {};
  const value = (command: number, quantity: string, amount: number): Entry => {
    const given = declared[quantity];
    if (isMapping(given))
      return word(command, (Number(given["m"]) * amount + Number(given["b"])) * 10 ** Number(given["R"]));
    if (quantity === "vout") return word(command, amount * 1024, 0, 0xfffe);
    let shift = -8;
    while (Math.abs(Math.round(amount / 2 ** shift)) > 1023) shift++;
    return [command, littleEndian((shift << 11) | (Math.round(amount / 2 ** shift) & 0x7ff))];
  };
  const all = rails(state, Number(settings["pages"] ?? 1), drift);
  const watts = all.reduce((sum, { volts, amps }) => sum + volts * amps, 0) / EFFICIENCY;
  const temperatures = state.temperatures.length > 0 ? state.temperatures.slice(0, 3) : [40];
  const fitted = (first: number): number =>
    (state.fans.length > first ? 0x80 : 0) | (state.fans.length > first + 1 ? 8 : 0);
  return all.map(({ volts, amps }) =>
    pageOf(
      byte(0x20, declared["vout"] ? 0x40 : 0x16),
      value(0x88, "vin", drift("voltage", state.vin)),
      value(0x89, "iin", state.vin && watts / state.vin),
      value(0x97, "pin", watts),
      value(0x8b, "vout", volts),
      ...setPoints(volts, (command, amount) => value(command, "vout", amount)),
      [STORE_USER_ALL, []],
      value(0x8c, "iout", amps),
      value(0x96, "pout", volts * amps),
      ...temperatures.map((degrees, index) => value(0x8d + index, "temperature", drift("temperature", degrees))),
      ...state.fans.slice(0, 4).map((rpm, index) => value(0x90 + index, "fan", drift("fan", rpm))),
      ...(state.fans.length > 0 ? [byte(0x3a, fitted(0)), byte(0x3d, fitted(2))] : []),
      ...words([0x40, 0x42, 0x46, 0x4a, 0x4f, 0x51, 0x55, 0x57], 0x03ff),
      ...words([0x43, 0x44, 0x58, 0x59], 0),
      text(0x99, "busway"),
      text(0x9a, "simulated"),
      text(0x9b, "01"),
      text(0x9e, state.serial),
    ),
  );
}

/** From its converter: 12 bits over 60 or 100 V, and over ±15 or ±30 mV across the shunt. */
function adm1272(state: PmbusState, settings: Settings, drift: Drift): ModelPage[] {
  const config = overrides(state).get(0xd4) ?? 0x3f35;
  const perVolt = config & 0x20 ? 40.62 : 67.7;
  const perAmp = (config & 0x01 ? 66_300 : 132_600) * Number(settings["shunt-ohms"] ?? 0.001);
  const amps = drift("current", state.iout[0] ?? 10);
  const code = (command: number, value: number): Entry => word(command, value, 0, 0xfff);
  return [
    pageOf(
      byte(0xd3, 1),
      word(0xd4, config),
      code(0x88, drift("voltage", state.vin) * perVolt),
      code(0x8b, drift("voltage", state.vout[0] ?? state.vin) * perVolt),
      code(0x8c, 2048 + amps * perAmp),
      code(0x8d, 3187.1 + 4.2 * drift("temperature", state.temperatures[0] ?? 40)),
      word(0x97, (state.vin * perVolt * amps * perAmp) / 256, 0),
      ...words([0x42, 0x4a, 0x4f, 0x51, 0x57], 0xfff),
      ...words([0x43, 0x58], 0),
      word(0x6b, 0x7fff),
      text(0x99, "ADI"),
      text(0x9a, "ADM1272-1A"),
      text(0x9b, "10"),
      text(0x9d, "240115"),
    ),
  ];
}

/** MFR_CHANNEL_CONFIG: it monitors a voltage, monitors a current, or is disabled. */
function channelConfig(volts: number | undefined, amps: number | undefined): number {
  if (volts !== undefined) return 0x20;
  return amps === undefined ? 0 : 0x22;
}

function max34451(state: PmbusState, _: Settings, drift: Drift): ModelPage[] {
  const revision = overrides(state).get(0x9b) ?? 0x3236;
  const coarse = revision >= 0x14 && revision <= 0xff;
  const voltages = state.vout.length + state.iout.length > 0 ? state.vout : [12, 5, 3.3, 1.8];
  const temperatures = state.temperatures.length > 0 ? state.temperatures : [35];
  const ids = [byte(0x20, 0x40), byte(0x98, 0x11), byte(0x99, 0x4d), byte(0x9a, 0x59), word(0x9b, revision)];
  const inputs = Array.from({ length: 16 }, (_, page) => {
    const [volts, amps] = [voltages[page], state.iout[page - voltages.length]];
    return pageOf(
      ...ids,
      word(0xe4, channelConfig(volts, amps)),
      word(0x8b, drift("voltage", volts ?? 0) / (coarse ? 0.008 : 0.001)),
      word(0x8c, drift("current", amps ?? 0) / (coarse ? 0.04 : 0.01)),
      ...words([0x40, 0x42, 0x46, 0x4a], 0x7fff),
      ...words([0x43, 0x44], 0),
    );
  });
  const measured = temperatures.map((degrees) => drift("temperature", degrees));
  const sensors = Array.from({ length: 5 }, (_, index) =>
    pageOf(
      ...ids,
      word(0xf0, index < temperatures.length ? 0x8000 : 0, 0, 0xffff),
      word(0x8d, (measured[index] ?? 0) * 100),
      ...words([0x4f, 0x51], 0x7fff),
    ),
  );
  return [...inputs, ...sensors];
}

function isl69260(state: PmbusState, _: Settings, drift: Drift): ModelPage[] {
  const [stage0 = 52, controller = 45, pin0 = 48, stage1 = 50, pin1 = 47] = state.temperatures;
  return rails({ ...state, vout: [state.vout[0] ?? 0.9, state.vout[1] ?? 1.1] }, 2, drift).map(
    ({ volts, amps }, page) =>
      pageOf(
        byte(0x20, 0x40),
        byte(0x98, 0x33),
        word(0x88, drift("voltage", state.vin) * 100),
        word(0x89, state.vin && ((volts * amps) / EFFICIENCY / state.vin) * 100),
        word(0x97, (volts * amps) / EFFICIENCY),
        word(0x8b, volts * 1000),
        ...setPoints(volts, (command, amount) => word(command, amount * 1000)),
        word(0x8c, amps * 10),
        word(0x96, volts * amps),
        word(0x8d, drift("temperature", page === 0 ? stage0 : stage1)),
        word(0x8e, drift("temperature", controller)),
        word(0x8f, drift("temperature", page === 0 ? pin0 : pin1)),
        ...words([0x40, 0x46, 0x55, 0x57, 0x5b, 0x5d], 1900),
        ...words([0x4f, 0x51], 125),
        ...words([0x44, 0x53, 0x58, 0x59], 0),
        ...[0x99, 0x9a, 0x9b, 0x9d].map((command) => text(command, "\0\0\0\0")),
        [0xad, [4, 0x00, 0x81, 0xd2, 0x49]],
      ),
  );
}

export function overrides(state: PmbusState): Map<number, number> {
  return new Map([...(state.commands ?? [])].map(([code, value]) => [Number(code), value]));
}

/** From READ_VIN to READ_PIN. */
const isReading = (command: number): boolean => command >= 0x88 && command <= 0x97;

/** @param build Makes the pages. Where the readings drift, each is taken from pages that are made afresh. */
export function modelOf(
  build: (drift: Drift) => ModelPage[],
  { address, pec, drift }: Placement,
  state: PmbusState,
  invertedStatus = 0,
): Model {
  const pages = build(STILL);
  // A word that `commands` gives, or an output that a write has set, is no longer one of these, and stays put.
  const drifting =
    drift && new Set(pages.flatMap((page) => [...page].flatMap(([code, bytes]) => (isReading(code) ? [bytes] : []))));
  for (const page of pages) {
    for (const [code, value] of overrides(state)) page.set(code, littleEndian(value).slice(0, page.get(code)?.length));
  }
  let selected = 0;
  const current = (): ModelPage => pages[selected] ?? new Map();
  const held = (command: number): number => current().get(command)?.[0] ?? 0;
  const complain = (bit: number): void => void current().set(STATUS_CML, [held(STATUS_CML) | bit]);
  const has = (command: number): boolean => {
    const builtIn = command === PAGE ? pages.length > 1 : [CLEAR_FAULTS, STATUS_BYTE, STATUS_WORD].includes(command);
    const known = !state.lacks.includes(command) && (builtIn || current().has(command));
    if (!known) complain(0x80);
    return known;
  };
  const summary = (): number[] =>
    littleEndian(
      SUMMARY_BITS.reduce((sum, bit, index) => sum | (held(STATUS_VOUT + index) ? 1 << bit : 0), 0) ^ invertedStatus,
    );

  const clearFaults = (): void => {
    for (const index of SUMMARY_BITS.keys()) current().set(STATUS_VOUT + index, [0]);
  };
  const store = (command: number, data: readonly number[]): void => {
    const [first = 0] = data;
    if (command === CLEAR_FAULTS) clearFaults();
    // A one that is written to a status register clears that bit.
    else if (command === STATUS_CML) current().set(STATUS_CML, [held(STATUS_CML) & ~first]);
    else if (command === PAGE && first < pages.length) selected = first;
    else if (command === PAGE || (command >= STATUS_BYTE && command < 0xc0)) complain(0x40);
    else if (command === WRITE_PROTECT || held(WRITE_PROTECT) === 0) keep(current(), command, data);
  };

  return commandModel(address, {
    pec,
    knows: (command) => has(command) || state["all-ones"] || state["answers-zero"],
    read(command) {
      if (!has(command)) return Array(3).fill(state["answers-zero"] ? 0 : 0xff);
      if (command === PAGE) return [selected];
      if (command === STATUS_WORD) return summary();
      if (command === STATUS_BYTE) return summary().slice(0, 1);
      const bytes = current().get(command);
      return drift && bytes && drifting?.has(bytes) ? build(drift)[selected]?.get(command) : bytes;
    },
    write(command, sent, pecIsRight) {
      if (!has(command)) return;
      const size = command === PAGE ? 1 : (current().get(command)?.length ?? 0);
      if (sent.length === size + 1 && !pecIsRight) complain(0x20);
      else if (sent.length < size || sent.length > size + 1) complain(0x40);
      else store(command, sent.slice(0, size));
    },
  });
}

export const pmbus = defineModel({
  parts: { pmbus: generic, dps460: generic, dps650ab: generic, dps800: generic, adm1272, isl69260, max34451 },
  state: STATE,
  make: (pagesOf, placement, state) => modelOf((drift) => pagesOf(state, placement.settings, drift), placement, state),
});
