/** Transfers and SMBus commands as values, to be run alone, in a batch or as a hold's clean-up. */

import type { MessageInitShape } from "@bufbuild/protobuf";
import { checkUnsigned } from "../../common/bits.js";
import { NO_BYTES } from "../../common/bytes.js";
import { checkRange, invalid } from "../../common/errors.js";
import { type SmbusProtocol, smbusProtocols } from "../../common/names.js";
import type * as pb from "../../gen/busway/v1/io_pb.js";
import type { ResultKind } from "../transport/link.js";
import { unexpected } from "./answers.js";
import { checkShape, type Shape } from "./arguments.js";

/** Data to write. An array's items must be whole numbers from 0 to 255. */
export type Bytes = Uint8Array | readonly number[];

/** Leave to reach an address that is otherwise refused. */
export interface AccessOptions {
  /** Go ahead although a kernel driver owns the address, or the server manages the device. */
  readonly force?: boolean | undefined;
  /** Go ahead although the address is reserved and nothing is declared at it. */
  readonly allowReserved?: boolean | undefined;
}

/** The options of an SMBus command. */
export interface SmbusOptions extends AccessOptions {
  /** Send and check a packet error code. The default is as the device is declared. */
  readonly pec?: boolean | undefined;
}

/** One message of a transfer. It goes to the device, unless it names another address on the same port. */
export type Message = (
  | {
      /** The bytes to write. */
      readonly write: Bytes;
    }
  | {
      /** How many bytes to read. */
      readonly read: number;
    }
) & {
  /** Another address on the device's port, without the read/write bit. */
  readonly address?: number | undefined;
  /** That address is a 10-bit one. */
  readonly tenBit?: boolean | undefined;
};

/** A write, a read, or a write and then a read after a repeated START. */
export interface WriteRead {
  /** The bytes to write first. */
  readonly write?: Bytes | undefined;
  /** How many bytes to read. */
  readonly read?: number | undefined;
}

/** Something to put on the wire, which gives a `T`. Making one sends nothing. */
export interface Step<T> {
  /** What to do, as the API's message has it. */
  readonly kind: Extract<MessageInitShape<typeof pb.StepSchema>["kind"], { case: string }>;
  /** The device that its errors name. */
  readonly path: string;
  /** No less than its size once encoded. */
  readonly bytes: number;
  /** Gives the step's value from the server's answer. */
  decode(result: ResultKind): T;
}

/** A copy, so that the caller may reuse its buffer at once. */
export function checkBytes(bytes: Bytes): Uint8Array {
  if (bytes instanceof Uint8Array) return new Uint8Array(bytes);
  if (!Array.isArray(bytes)) throw invalid("data must be a Uint8Array, or an array of numbers from 0 to 255");
  return Uint8Array.from(bytes, (byte: number) => checkRange("a byte", byte, 0, 0xff));
}

const WRITE_READ: Shape = { write: "object", read: "number" };
const MESSAGE: Shape = { address: "number", tenBit: "boolean" };
const SMBUS_OPTIONS: Shape = { force: "boolean", allowReserved: "boolean", pec: "boolean" };

/** A call's options, over its device's. */
export function withDefaults(defaults: SmbusOptions, given?: SmbusOptions): SmbusOptions {
  checkShape("a device's options", defaults, SMBUS_OPTIONS);
  if (given === undefined || given === null) return defaults;
  return { ...defaults, ...checkShape("the options", given, SMBUS_OPTIONS) };
}

export function targetOf(
  path: string,
  { force, allowReserved }: AccessOptions,
): MessageInitShape<typeof pb.TargetSchema> {
  if (typeof path !== "string") throw invalid("a path must be a string");
  return { path, force: force === true, allowReserved: allowReserved === true };
}

/** What a step costs in a message, beyond its data. */
export function overhead(path: string): number {
  return 64 + 3 * path.length;
}

interface SmbusFields {
  readonly command?: number;
  readonly value?: bigint;
  readonly data?: Uint8Array;
  readonly length?: number;
}

function smbusResponse(result: ResultKind): pb.SmbusResponse {
  if (result.case !== "smbus") throw unexpected();
  return result.value;
}

const nothing = (result: ResultKind): void => void smbusResponse(result);
const number = (result: ResultKind): number => Number(smbusResponse(result).value);
const bigint = (result: ResultKind): bigint => smbusResponse(result).value;
const block = (result: ResultKind): Uint8Array => smbusResponse(result).data;

/** Makes steps for one device. `Device` has a method of the same name that runs each. */
export class Steps {
  constructor(
    private readonly path: string,
    private readonly defaults: SmbusOptions,
  ) {}

  /** A write, a read, or both with a repeated START between. Gives the bytes read. */
  transfer(request: WriteRead, options?: AccessOptions): Step<Uint8Array> {
    if (typeof request !== "object" || !request)
      throw invalid("a transfer must be given as { write, read }", this.path);
    const { write, read } = checkShape("a transfer", request, WRITE_READ);
    const messages: Message[] = [
      ...(write === undefined ? [] : [{ write }]),
      ...(read === undefined || (read === 0 && write) ? [] : [{ read }]),
    ];
    const step = this.transferMessages(messages, options);
    return { ...step, decode: (result) => step.decode(result)[0] ?? new Uint8Array() };
  }

  /** Any messages, joined by repeated STARTs. Gives the bytes of each read. */
  transferMessages(list: readonly Message[], options?: AccessOptions): Step<Uint8Array[]> {
    const { path } = this;
    if (!Array.isArray(list)) throw invalid("the messages must be an array", path);
    const target = targetOf(path, withDefaults(this.defaults, options));
    let bytes = overhead(path);
    const messages = Array.from(list, (message: Message): MessageInitShape<typeof pb.I2cMessageSchema> => {
      if (typeof message !== "object" || !message || "write" in message === "read" in message)
        throw invalid("a message has either write or read", path);
      const direction =
        "write" in message
          ? ({ case: "write", value: checkBytes(message.write) } as const)
          : ({ case: "read", value: checkRange("a read's length", message.read, 0, 0xffff) } as const);
      bytes += 24 + (direction.case === "write" ? direction.value.length : 0);
      const { address, tenBit } = checkShape("a message", message, MESSAGE);
      return {
        direction,
        ...(address !== undefined && {
          address: { value: checkRange("an address", address, 0, 0x3ff), tenBit: tenBit === true },
        }),
      };
    });
    return {
      kind: { case: "transfer", value: { target, messages } },
      path,
      bytes,
      decode(result) {
        if (result.case !== "transfer") throw unexpected();
        return result.value.reads;
      },
    };
  }

  /** The address with the write bit, and nothing else. */
  quickWrite(options?: SmbusOptions): Step<void> {
    return this.#smbus("quick-write", {}, options, nothing);
  }

  /** The address with the read bit, and nothing else. */
  quickRead(options?: SmbusOptions): Step<void> {
    return this.#smbus("quick-read", {}, options, nothing);
  }

  /** Writes one byte, with no command. */
  sendByte(value: number, options?: SmbusOptions): Step<void> {
    return this.#smbus("send-byte", { value: checkUnsigned("a byte", value, 8) }, options, nothing);
  }

  /** Reads one byte, with no command. */
  receiveByte(options?: SmbusOptions): Step<number> {
    return this.#smbus("receive-byte", {}, options, number);
  }

  /** Writes the command, and then one byte. */
  writeByte(command: number, value: number, options?: SmbusOptions): Step<void> {
    return this.#smbus("write-byte", { command, value: checkUnsigned("a byte", value, 8) }, options, nothing);
  }

  /** Writes the command, and reads one byte. */
  readByte(command: number, options?: SmbusOptions): Step<number> {
    return this.#smbus("read-byte", { command }, options, number);
  }

  /** Writes the command, and then two bytes, low byte first. */
  writeWord(command: number, value: number, options?: SmbusOptions): Step<void> {
    return this.#smbus("write-word", { command, value: checkUnsigned("a word", value, 16) }, options, nothing);
  }

  /** Writes the command, and reads two bytes, low byte first. */
  readWord(command: number, options?: SmbusOptions): Step<number> {
    return this.#smbus("read-word", { command }, options, number);
  }

  /** Writes the command, and then four bytes, low byte first. */
  writeUint32(command: number, value: number, options?: SmbusOptions): Step<void> {
    return this.#smbus(
      "write-uint32",
      { command, value: checkUnsigned("a 32-bit value", value, 32) },
      options,
      nothing,
    );
  }

  /** Writes the command, and reads four bytes, low byte first. */
  readUint32(command: number, options?: SmbusOptions): Step<number> {
    return this.#smbus("read-uint32", { command }, options, number);
  }

  /** Writes the command, and then eight bytes, low byte first. */
  writeUint64(command: number, value: bigint, options?: SmbusOptions): Step<void> {
    return this.#smbus(
      "write-uint64",
      { command, value: checkUnsigned("a 64-bit value", value, 64) },
      options,
      nothing,
    );
  }

  /** Writes the command, and reads eight bytes, low byte first. */
  readUint64(command: number, options?: SmbusOptions): Step<bigint> {
    return this.#smbus("read-uint64", { command }, options, bigint);
  }

  /** Writes a word and reads a word, in one transfer. */
  processCall(command: number, value: number, options?: SmbusOptions): Step<number> {
    return this.#smbus("process-call", { command, value: checkUnsigned("a word", value, 16) }, options, number);
  }

  /** Writes a count and then the data. */
  writeBlock(command: number, data: Bytes, options?: SmbusOptions): Step<void> {
    return this.#smbus("write-block", { command, data: checkBytes(data) }, options, nothing);
  }

  /** Reads as many bytes as the device says that it has. */
  readBlock(command: number, options?: SmbusOptions): Step<Uint8Array> {
    return this.#smbus("read-block", { command }, options, block);
  }

  /** Writes the data with no count. */
  writeI2cBlock(command: number, data: Bytes, options?: SmbusOptions): Step<void> {
    return this.#smbus("write-i2c-block", { command, data: checkBytes(data) }, options, nothing);
  }

  /** Reads `length` bytes, with no count. */
  readI2cBlock(command: number, length: number, options?: SmbusOptions): Step<Uint8Array> {
    return this.#smbus(
      "read-i2c-block",
      { command, length: checkRange("a block's length", length, 1, 0xff) },
      options,
      block,
    );
  }

  /** Writes a block and reads a block, in one transfer. */
  blockProcessCall(command: number, data: Bytes, options?: SmbusOptions): Step<Uint8Array> {
    return this.#smbus("block-process-call", { command, data: checkBytes(data) }, options, block);
  }

  #smbus<T>(
    protocol: SmbusProtocol,
    fields: SmbusFields,
    given: SmbusOptions | undefined,
    decode: (result: ResultKind) => T,
  ): Step<T> {
    const { path } = this;
    const options = withDefaults(this.defaults, given);
    if ("command" in fields) checkRange("the command", fields.command, 0, 0xff);
    const { command = 0, value = 0n, data = NO_BYTES, length = 0 } = fields;
    const request: MessageInitShape<typeof pb.SmbusRequestSchema> = {
      target: targetOf(path, options),
      protocol: smbusProtocols.value(protocol),
      command,
      value,
      data,
      length,
    };
    if (options.pec !== undefined) request.pec = options.pec;
    return { kind: { case: "smbus", value: request }, path, bytes: overhead(path) + data.length, decode };
  }
}
