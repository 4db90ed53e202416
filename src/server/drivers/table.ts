import { BuswayError } from "../../common/errors.js";
import { quote, suggestion } from "../../common/text.js";
import { ad5272 } from "./ad5272.js";
import { adc128d818, ads7828 } from "./adcs.js";
import { at24 } from "./at24.js";
import type { Driver } from "./driver.js";
import { ee1004 } from "./ee1004.js";
import { gpioMux, kernelMux } from "./gpio-mux.js";
import { ina2xx } from "./ina2xx.js";
import { ina233 } from "./ina233.js";
import { jc42 } from "./jc42.js";
import { lm75 } from "./lm75.js";
import { ltc430x } from "./ltc430x.js";
import { max6639 } from "./max6639.js";
import { max31790 } from "./max31790.js";
import { nct7802 } from "./nct7802.js";
import { nvme } from "./nvme.js";
import { pca953x } from "./pca953x.js";
import { pca954x } from "./pca954x.js";
import { pca9552 } from "./pca9552.js";
import { pmbus } from "./pmbus/driver.js";
import { spd5118 } from "./spd5118.js";
import { thermometers } from "./thermometers.js";
import { emc1403, tmp401 } from "./tmp401.js";
import { tmp421, tmp464 } from "./tmp421.js";
import { transceiver } from "./transceiver/driver.js";
import { ts511x } from "./ts511x.js";

export const DRIVERS: readonly Driver[] = [
  ad5272,
  adc128d818,
  ads7828,
  at24,
  ee1004,
  emc1403,
  gpioMux,
  ina2xx,
  ina233,
  jc42,
  kernelMux,
  lm75,
  ltc430x,
  max31790,
  max6639,
  nct7802,
  nvme,
  pca953x,
  pca954x,
  pca9552,
  pmbus,
  spd5118,
  thermometers,
  tmp401,
  tmp421,
  tmp464,
  transceiver,
  ts511x,
];

export interface Match {
  readonly driver: Driver;
  /** The driver's own name for the part. */
  readonly part: string;
  /** The board describes it, and it is not built in. */
  readonly isOwn?: true;
}

const BUILT_IN: ReadonlyMap<string, Match> = new Map(
  DRIVERS.flatMap((driver) => driver.parts.map((part): [string, Match] => [part, { driver, part }])),
);

/** `national,lm75` is `lm75`, and a device tree's `atmel,24c32` is `at24c32`. */
export function bareName(name: string): string {
  return name.slice(name.indexOf(",") + 1).replace(/^24c/, "at24c");
}

/** The first of the names, which are in lower case, that has a built-in driver. */
export function findDriver(names: readonly string[]): Match | undefined {
  return names.map((name) => BUILT_IN.get(bareName(name))).find(Boolean);
}

/** The parts that one board knows. Its own come first, so that a part that is built in later changes nothing for it. */
export class Catalogue {
  /** A part whose description has faults has no match. */
  readonly #own = new Map<string, Match | undefined>();

  add(part: string, driver: Driver): void {
    this.#own.set(part, { driver, part, isOwn: true });
  }

  addFaulty(part: string): void {
    this.#own.set(part, undefined);
  }

  /** Whether the names, which are in lower case, choose a part whose description has faults. */
  isFaulty(names: readonly string[]): boolean {
    const own = this.#ownName(names);
    return own !== undefined && !this.#own.get(own);
  }

  /** Each driver that the names, which are in lower case, could have. The best is first. */
  matches(names: readonly string[]): Match[] {
    const own = this.#ownName(names);
    const found = own === undefined ? names.map((name) => findDriver([name])) : [this.#own.get(own)];
    return found.filter((match) => match !== undefined);
  }

  /** Throws if the part has no driver. */
  named(name: string): Match {
    const [match] = this.matches([name.toLowerCase()]);
    if (match) return match;
    throw new BuswayError("NOT_FOUND", `there is no driver for ${quote(name)}${suggestion(name, this.names)}`);
  }

  /** By name. */
  get all(): Match[] {
    const all = [...new Map([...BUILT_IN, ...this.#own]).values()].filter((match) => match !== undefined);
    return all.sort((a, b) => (a.part < b.part ? -1 : 1));
  }

  get names(): string[] {
    return [...this.#own.keys(), ...BUILT_IN.keys()];
  }

  #ownName(names: readonly string[]): string | undefined {
    return names.flatMap((name) => [name, bareName(name)]).find((name) => this.#own.has(name));
  }
}
