/** The model of a PMBus part that is data: its formats, run backwards. */
import * as v from "valibot";
import { toBytes, toNumber } from "../../../../common/bytes.js";
import { described, fields, number } from "../../../../common/schema.js";
import { listOf } from "../../../drivers/described/description.js";
import { COMMANDS, type Command } from "../../../drivers/pmbus/by-name/table.js";
import { type Quantity, VOUT_MODE } from "../../../drivers/pmbus/commands.js";
import { commandsOf } from "../../../drivers/pmbus/described/part.js";
import {
  channelsOf,
  type DescribedChannel,
  type FormatDescription,
  type PmbusCondition,
  type PmbusDescription,
} from "../../../drivers/pmbus/described/section.js";
import { buildFormat, chooseFormat, holds, rulesFor, testedRegisters } from "../../../drivers/pmbus/described/setup.js";
import type { Format } from "../../../drivers/pmbus/formats.js";
import type { Drift } from "../drift.js";
import { defineModel, littleEndian, type ModelFamily, type Placement } from "../model.js";
import { EFFICIENCY, type ModelPage, modelOf, overrides, type PmbusState, pageOf, STATE } from "./pmbus.js";

type Given = Readonly<Record<string, number | undefined>>;

/** The nearest value that the format can hold, as a real converter saturates. */
function wordFor(format: Format, value: number): number {
  const exact = format.encode(value);
  if (exact !== undefined) return exact;
  const ends = [0, 1, 0xff, 0x0fff, 0x7fff, 0x8000, 0xfffe].filter(
    (word) => format.encode(format.decode(word)) === word,
  );
  return ends.sort((a, b) => Math.abs(format.decode(a) - value) - Math.abs(format.decode(b) - value))[0] ?? 0;
}

function voutModeFor(format: FormatDescription | undefined): number {
  if (typeof format === "object") return 0x40;
  return format === undefined || format.startsWith("linear") ? 0x16 : 0x20;
}

/** Bits within the mask for which the condition does not hold. */
function failing({ mask = 0xff, value, not }: PmbusCondition): number {
  if (not !== undefined) return Number(listOf(not)[0]);
  return [0, mask & -mask, mask].find((bits) => !listOf(value).includes(bits)) ?? 0;
}

/** Small enough for any converter's range, with a sense resistor of a few milliohms. */
function usualValue({ name, page, quantity }: DescribedChannel, state: PmbusState): number {
  const [volts, amps] = [state.vout[page] ?? 1, state.iout[page] ?? 5];
  const index = Number(/\d+/.exec(name)?.[0] ?? 1) - 1;
  const values: Readonly<Record<Quantity, number>> = {
    vin: state.vin,
    vmon: 1,
    iin: state.vin && (volts * amps) / EFFICIENCY / state.vin,
    pin: (volts * amps) / EFFICIENCY,
    vout: volts,
    iout: amps,
    pout: volts * amps,
    temperature: state.temperatures[index] ?? 40,
    fan: state.fans[index] ?? 6000,
  };
  return values[quantity];
}

class PageBuilder {
  readonly #page: ModelPage = pageOf();
  readonly #contents = new Map<number, number>();

  constructor(
    private readonly part: PmbusDescription,
    private readonly channels: readonly DescribedChannel[],
    private readonly settings: Placement["settings"],
    private readonly state: PmbusState,
  ) {}

  build(given: Given, drift: Drift): ModelPage {
    const section = this.part.pmbus;
    const values = new Map<Quantity, number>();
    this.#configure();
    for (const channel of this.channels) {
      const value = drift(channel.kind, given[channel.name] ?? usualValue(channel, this.state));
      const first = channel.isSecondWord ? (this.#page.get(channel.command) ?? [0, 0]) : [];
      this.#page.set(channel.command, [...first, ...this.#encode(channel.quantity, value)]);
      values.set(channel.quantity, value);
    }
    const names = commandsOf(section);
    for (const command of COMMANDS.filter(({ name }) => names.includes(name))) {
      const code = section.moved?.[command.name] ?? command.code;
      if (!this.#page.has(code)) this.#page.set(code, this.#setting(command, values));
    }
    return this.#page;
  }

  /** Starts from `power-on`, and sets the registers that it leaves open so that nothing is absent or at fault. */
  #configure(): void {
    const { part, channels, settings } = this;
    const widths = new Map([[VOUT_MODE, 1], ...testedRegisters(part.pmbus, channels)]);
    this.#contents.set(VOUT_MODE, voutModeFor(part.pmbus.formats?.vout));
    const fixed = Object.entries(part["power-on"] ?? {}).map(([code, bytes]) => [Number(code), listOf(bytes)] as const);
    for (const [code, bytes] of fixed) this.#contents.set(code, toNumber(Uint8Array.from(bytes.slice(0, 2)), "little"));
    for (const { when } of [...rulesFor(part.pmbus.absent, channels), ...rulesFor(part.pmbus.faults, channels)]) {
      const test = listOf(when).find(
        ({ register }) => register !== undefined && !fixed.some(([code]) => code === register),
      );
      if (test?.register === undefined || !holds(when, this.#contents, settings)) continue;
      this.#contents.set(
        test.register,
        ((this.#contents.get(test.register) ?? 0) & ~(test.mask ?? 0xffff)) | failing(test),
      );
    }
    for (const [code, bytes] of widths)
      this.#page.set(code, littleEndian(this.#contents.get(code) ?? 0).slice(0, bytes));
    for (const [code, bytes] of fixed) this.#page.set(code, bytes);
    for (const [code, value] of overrides(this.state)) this.#contents.set(code, value);
  }

  #encode(quantity: Quantity, value: number): number[] {
    const format = chooseFormat(this.part.pmbus, quantity, this.#contents, this.settings) ?? "linear11";
    const ohms = Number(this.settings["shunt-ohms"] ?? 0.001);
    return littleEndian(wordFor(buildFormat(format, this.#contents.get(VOUT_MODE) ?? 0, ohms), value));
  }

  #setting({ name, data }: Command, values: ReadonlyMap<Quantity, number>): number[] {
    if (data.kind === "none") return [];
    if (data.kind === "block") return this.#block(name);
    if (data.kind !== "quantity") {
      const bytes: Given = { OPERATION: 0x80, ON_OFF_CONFIG: 0x1a, PMBUS_REVISION: 0x22 };
      return littleEndian(bytes[name] ?? 0).slice(0, "bytes" in data ? data.bytes : 2);
    }
    const shares: Given = { VOUT_COMMAND: 1, VOUT_MARGIN_HIGH: 1.05, VOUT_MARGIN_LOW: 0.95 };
    const share = shares[name] ?? (/_U[VCT]_|^UT_|_MIN$|_OFF$|_ON$/.test(name) ? 0.5 : 1.5);
    return this.#encode(data.quantity, (values.get(data.quantity) ?? 0) * share);
  }

  #block(name: string): number[] {
    const { id = {} } = this.part.pmbus;
    const texts: Readonly<Record<string, string | undefined>> = {
      MFR_ID: id.manufacturer,
      MFR_MODEL: id.model,
      MFR_SERIAL: this.state.serial,
    };
    const deviceId = name === "IC_DEVICE_ID" ? id["device-id"] : undefined;
    const bytes =
      deviceId === undefined
        ? Buffer.from((texts[name] ?? "simulated").slice(0, 32), "latin1")
        : toBytes(deviceId, Math.ceil(deviceId.toString(16).length / 2), "little");
    return [bytes.length, ...bytes];
  }
}

export function describedPmbusModel(name: string, part: PmbusDescription): ModelFamily {
  const pages = channelsOf(part.pmbus);
  const readings = Object.fromEntries(pages.flat().map((channel) => [channel.name, v.optional(number(-1e9, 1e9))]));
  return defineModel({
    parts: { [name]: part },
    state: { ...STATE, sensors: described("Each reading's value.", v.optional(fields(readings))) },
    make(_, placement, state) {
      const build = (drift: Drift): ModelPage[] =>
        pages.map((channels) =>
          new PageBuilder(part, channels, placement.settings, state).build(state.sensors ?? {}, drift),
        );
      return modelOf(build, placement, state, part.pmbus["inverted-status"]);
    },
  });
}
