/** A chip that is only a table of registers. `chip.h` is the same chip, as Linux meets it. */
import type { Address } from "../../../src/common/address.js";
import { commandModel, type Model } from "../../../src/server/backends/sim/model.js";

/** By command, the bytes in wire order. A block has its count first, and a command with no data has no bytes. */
export type Registers = Readonly<Record<number, readonly number[]>>;

/** `true`, 32-bit numbers, strings, `"/bits/ 8 <1>"` or a child node. A number for a `-supply` is in microvolts. */
export interface Properties {
  readonly [name: string]: true | number | string | readonly number[] | readonly string[] | Properties;
}

export interface Chip {
  readonly registers: Registers;
  /** By PMBus page, registers that come before `registers`. Other pages are refused. */
  readonly pages?: Readonly<Record<number, Registers>>;
  /** Other commands read as this byte, and forget what is written. Without it they are refused. */
  readonly unlisted?: number;
  /** `{ 0x09: 0x03 }`: what is written to 0x09 is read at 0x03. */
  readonly writtenTo?: Readonly<Record<number, number>>;
  /** Each command holds one byte, and both a list of bytes and an access run on into the next commands. */
  readonly increments?: boolean;
  /** A PEC follows each register's bytes. */
  readonly pec?: boolean;
}

export const PAGE = 0x00;
/** The page of the registers that all pages have. */
export const EVERY_PAGE = 0x100;

export type Banks = Map<number, Map<number, readonly number[]>>;

/** The registers by page and then by command, each page with a PAGE of its own. */
export function banksOf({ registers, pages = {}, increments }: Chip): Banks {
  const bank = (table: Registers): Map<number, readonly number[]> =>
    new Map(
      Object.entries(table).flatMap(([command, bytes]): [number, readonly number[]][] =>
        increments ? bytes.map((byte, offset) => [Number(command) + offset, [byte]]) : [[Number(command), bytes]],
      ),
    );
  const banks: Banks = new Map();
  for (const [page, table] of Object.entries(pages)) banks.set(Number(page), bank(table).set(PAGE, [Number(page)]));
  return banks.set(EVERY_PAGE, bank(registers));
}

const LONGEST_RUN = 64;

export interface TableModel extends Model {
  /** The commands that were refused, and those that were written with data, less PAGE. */
  readonly refused: Set<number>;
  readonly written: Set<number>;
}

/** The chip on the simulator's wire. It keeps nothing that is written to it but PAGE. */
export function tableModel(address: Address, chip: Chip, banks: Banks): TableModel {
  const [refused, written] = [new Set<number>(), new Set<number>()];
  let [page = EVERY_PAGE] = banks.keys();
  const find = (command: number) => banks.get(page)?.get(command) ?? banks.get(EVERY_PAGE)?.get(command);
  const run = (command: number) =>
    Array.from({ length: LONGEST_RUN }, (_, offset) => find(command + offset)?.[0] ?? chip.unlisted ?? 0xff);
  const model = commandModel(address, {
    pec: chip.pec ?? false,
    knows(command) {
      const isKnown = find(command) !== undefined || chip.unlisted !== undefined || command in (chip.writtenTo ?? {});
      if (!isKnown) refused.add(command);
      return isKnown;
    },
    read: (command) => (chip.increments ? run(command) : (find(command) ?? Array(LONGEST_RUN).fill(chip.unlisted))),
    write(command, [first]) {
      if (first === undefined) return;
      if (command !== PAGE || !chip.pages) written.add(command);
      else if (banks.has(first)) page = first;
    },
  });
  return { ...model, refused, written };
}
