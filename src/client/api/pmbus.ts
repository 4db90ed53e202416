import { decodeError } from "../../common/error-message.js";
import { type BuswayError, checkRange, invalid } from "../../common/errors.js";
import { shown } from "../../common/text.js";
import type * as pb from "../../gen/busway/v1/pmbus_pb.js";
import { PmbusService } from "../../gen/busway/v1/pmbus_pb.js";
import type { CallOptions } from "../transport/call-options.js";
import type { Link } from "../transport/link.js";
import { unexpected } from "./answers.js";

/** What a command holds on one page. */
export interface PmbusValue {
  /** Its name in the specification, such as `READ_VOUT`. */
  readonly command: string;
  /** Its page. */
  readonly page: number;
  /** The bytes as they were sent, less a block's count. Empty if it could not be read. */
  readonly data: Uint8Array;
  /** The number that it stands for, if it is one and its format is known. */
  readonly value?: number;
  /** The unit of `value`, such as `V`. */
  readonly unit?: string;
  /** What it means, if that is a text or one of a few states, such as `margin-high`. */
  readonly text?: string;
  /** For a command of separate bits, the names of those that are set. */
  readonly flags: readonly string[];
  /** Why it could not be read, or converted. */
  readonly error?: BuswayError;
}

/** What a write did. */
export interface PmbusWrite {
  /** What the command holds now. After one with no data, the status, unless the part is too busy to give it. */
  readonly now?: PmbusValue;
  /** What it held before, unless it has no data. */
  readonly previous?: PmbusValue;
}

/** The options of every PMBus call. */
export interface PmbusOptions extends CallOptions {
  /** Which rail or channel, from 0. */
  readonly page?: number | undefined;
}

/** The options of a write. */
export interface PmbusWriteOptions extends PmbusOptions {
  /** Must be `true` for a write that can switch a rail, change its voltage or store to flash. */
  readonly yes?: boolean | undefined;
}

function decodeValue({ command, page, data, number, unit, text, flags, error }: pb.PmbusValue): PmbusValue {
  return {
    command,
    page,
    data: Uint8Array.from(data),
    ...(number !== undefined && { value: number, unit }),
    ...(text !== undefined && { text }),
    flags,
    ...(error && { error: decodeError(error) }),
  };
}

function pageOf(options: PmbusOptions | undefined): { page?: number } {
  return options?.page === undefined ? {} : { page: checkRange("page", options.page, 0, 0xff) };
}

function encodeSetting(value: number | string | undefined): pb.WritePmbusRequest["value"] {
  if (value === undefined) return { case: undefined };
  if (typeof value === "number") return { case: "number", value };
  if (typeof value === "string") return { case: "text", value };
  throw invalid(`a value must be a number or a string, not ${shown(value)}`);
}

function checkName(command: string): string {
  if (typeof command === "string" && command !== "") return command;
  throw invalid(`a command must be a name such as READ_VOUT, not ${shown(command)}`);
}

/** A PMBus device's standard commands. Each call selects the page, and is one transaction. */
export class Pmbus {
  constructor(
    private readonly link: Link,
    /** As it was given. */
    readonly path: string,
  ) {}

  /** One command, such as `READ_VOUT`. Give `page` if several have it. Throws if it cannot be read or converted. */
  async read(command: string, options?: PmbusOptions): Promise<PmbusValue> {
    const [value, ...others] = await this.readAll(checkName(command), options);
    if (!value) throw unexpected();
    if (others.length > 0)
      throw invalid(`several pages have ${value.command}: give "page"`, this.path).with({ wireTouched: true });
    if (value.error) throw value.error;
    return value;
  }

  /** A command on each page that has it, or with none, all that the part is known to have. A value may have an `error`. */
  async readAll(command = "", options?: PmbusOptions): Promise<PmbusValue[]> {
    const request = { path: this.path, command, ...pageOf(options) };
    return (await this.link.unary(PmbusService.method.readPmbus, request, options)).values.map(decodeValue);
  }

  /**
   * Writes a number in the command's unit, a state such as `"margin-high"`, or the raw word as `"0x0266"`, and reads it
   * back. `page` is required if the part can have several.
   */
  write(command: string, value: number | string, options?: PmbusWriteOptions): Promise<PmbusWrite> {
    return this.#write(command, value, options);
  }

  /** Sends a command that has no data, such as `CLEAR_FAULTS`. */
  send(command: string, options?: PmbusWriteOptions): Promise<PmbusWrite> {
    return this.#write(command, undefined, options);
  }

  async #write(command: string, given: number | string | undefined, options?: PmbusWriteOptions): Promise<PmbusWrite> {
    const request = {
      path: this.path,
      command: checkName(command),
      ...pageOf(options),
      value: encodeSetting(given),
      yes: options?.yes === true,
    };
    const { value, previous } = await this.link.unary(PmbusService.method.writePmbus, request, options);
    return { ...(value && { now: decodeValue(value) }), ...(previous && { previous: decodeValue(previous) }) };
  }
}
