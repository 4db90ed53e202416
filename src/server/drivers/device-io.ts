/** How a driver reaches its device, inside a transaction. It cannot tell a shared bus from its own. */
import type { Address } from "../../common/address.js";
import { concat, NO_BYTES, toBytes, toNumber } from "../../common/bytes.js";
import { BuswayError, type Reason } from "../../common/errors.js";
import type { SmbusProtocol } from "../../common/names.js";
import { checkLayout, type RegisterLayout } from "../../common/register-layout.js";
import type { Capabilities, SmbusTransfer, Transfer } from "../i2c/protocol/backend.js";
import { RegisterSpace } from "../i2c/protocol/registers.js";
import { fromReply, SHAPES, smbus, writeRead } from "../i2c/protocol/smbus.js";
import type { Wire } from "../i2c/transaction/transaction.js";
import { addressOf, type Device } from "../i2c/tree/tree.js";
import type { Access } from "../i2c/wire/admit.js";

export type DriverIntent = "read" | "write";

/** In SMBus 2. */
const LONGEST_BLOCK = 32;

export interface RunOptions {
  /** Whether a transfer that loses arbitration may be sent again. By default, as `isRepeatable` says. */
  readonly repeatable?: boolean | undefined;
  /** A NACK is one of the answers that are expected. By default, as `DeviceIo.mayBeBusy` says. */
  readonly mayBeBusy?: boolean;
}

/** A receive-byte depends on an offset that may have moved. The others are commands, whose effects only a driver knows. */
const NOT_REPEATABLE: readonly SmbusProtocol[] = ["receive-byte", "send-byte", "process-call", "block-process-call"];

/** Whether twice is as good as once: the transfer names a register or an offset, and reads it or stores a value there. */
function isRepeatable(transfer: Transfer): boolean {
  return transfer.kind === "i2c" ? transfer.messages[0]?.kind === "write" : !NOT_REPEATABLE.includes(transfer.protocol);
}

/** An SMBus command gets a PEC if the device is declared with one. */
export function driverAccess(
  device: Device,
  transfer: Transfer,
  intent: DriverIntent,
  { mayBeBusy = false, repeatable = isRepeatable(transfer) }: RunOptions = {},
): Access {
  const pec = device.spec.pec && transfer.kind === "smbus" && SHAPES[transfer.protocol].pec;
  return { port: device.port, transfer: pec ? { ...transfer, pec } : transfer, intent, mayBeBusy, repeatable };
}

export interface RegisterHandle {
  read(register: number): Promise<bigint>;
  readRun(first: number, count: number): Promise<bigint[]>;
  write(first: number, ...values: readonly (number | bigint)[]): Promise<void>;
}

/** Every method throws a `BuswayError` if the transfer fails. */
export class DeviceIo {
  readonly address: Address;
  /** Set while a NACK is expected, as it is during a write cycle. */
  mayBeBusy = false;

  constructor(
    readonly wire: Wire,
    readonly device: Device,
    readonly intent: DriverIntent,
  ) {
    this.address = addressOf(device);
  }

  get capabilities(): Capabilities {
    return this.wire.controller.backend.capabilities;
  }

  /** For what must be done even if the caller has left or lost its hold, such as putting a page back. */
  toTheEnd(): DeviceIo {
    return new DeviceIo(this.wire.toTheEnd(), this.device, this.intent);
  }

  /** In order, as one list, until one fails. */
  run(transfers: readonly Transfer[], options?: RunOptions): Promise<readonly Uint8Array[]> {
    const how = { mayBeBusy: options?.mayBeBusy ?? this.mayBeBusy, repeatable: options?.repeatable };
    return this.wire.run(transfers.map((transfer) => driverAccess(this.device, transfer, this.intent, how)));
  }

  async smbus(protocol: SmbusProtocol, fields?: Partial<SmbusTransfer>, options?: RunOptions): Promise<Uint8Array> {
    return (await this.run([smbus(this.address, protocol, fields)], options))[0] ?? NO_BYTES;
  }

  readByte(command: number): Promise<number> {
    return this.#readNumber("read-byte", command);
  }

  async writeByte(command: number, value: number): Promise<void> {
    await this.smbus("write-byte", { command, data: Uint8Array.of(value) });
  }

  /** Low byte first, as in SMBus. */
  readWord(command: number): Promise<number> {
    return this.#readNumber("read-word", command);
  }

  async writeWord(command: number, value: number): Promise<void> {
    await this.smbus("write-word", { command, data: toBytes(value, 2, "little") });
  }

  async #readNumber(protocol: "read-byte" | "read-word", command: number): Promise<number> {
    const replies = await this.run([smbus(this.address, protocol, { command })]);
    return toNumber(replies[0] ?? NO_BYTES, "little");
  }

  async readBlock(command: number): Promise<Uint8Array> {
    try {
      return await this.smbus("read-block", { command });
    } catch (error) {
      if (isUnsupported(error)) return this.#readBlockPlainly(command);
      throw error;
    }
  }

  /** For a controller that must know a read's length beforehand: the count alone, and then the block with it. */
  async #readBlockPlainly(command: number): Promise<Uint8Array> {
    const { spec, path } = this.device;
    const read = async (length: number): Promise<Uint8Array> =>
      concat(await this.run([writeRead(this.address, Uint8Array.of(command), length)]));
    const broken = (why: string): BuswayError =>
      new BuswayError("PROTOCOL_ERROR", `${path}: ${why}`, { path, wireTouched: true });

    const [count = 0] = await read(1);
    if (count > LONGEST_BLOCK) throw broken(`the device gave a block length of ${count}`);
    const reply = await read(1 + count + Number(spec.pec));
    if (reply[0] !== count) throw broken(`the length of a block changed from ${count} to ${reply[0]} as it was read`);
    return fromReply(smbus(this.address, "read-block", { command, pec: spec.pec }), reply);
  }

  registers(layout: RegisterLayout): RegisterHandle {
    const space = new RegisterSpace(
      { port: this.device.port, address: this.address },
      checkLayout(layout),
      this.device.spec.pec,
    );
    const readRun = async (first: number, count: number): Promise<bigint[]> =>
      space.values(await this.run(space.reads(first, count)));
    return {
      readRun,
      read: async (register) => (await readRun(register, 1))[0] ?? 0n,
      write: async (first, ...values) => void (await this.run(space.writes(first, values))),
    };
  }
}

/** Whether the device itself said no. Some controllers report a refused data byte only as an I/O error. */
export function wasRefused(error: unknown): error is BuswayError {
  return (
    error instanceof BuswayError &&
    error.hop === undefined &&
    ["ADDRESS_NACK", "DATA_NACK", "IO_ERROR"].includes(error.reason)
  );
}

/** Whether the controller cannot make the transfer. An adapter with a limit on length says so only when it is tried. */
export function isUnsupported(error: unknown): error is BuswayError {
  return error instanceof BuswayError && error.hop === undefined && error.reason === "UNSUPPORTED";
}

const REFUSALS: readonly Reason[] = [
  "LOCK_BUSY",
  "RESERVED",
  "HOLD_LOST",
  "NOT_FOUND",
  "PERMISSION_DENIED",
  "UNAUTHENTICATED",
  "LIMIT_EXCEEDED",
  "CANCELLED",
  "DEADLINE_EXCEEDED",
  "UNAVAILABLE",
];

/** Whether the reader was kept from the device, or left. That says nothing of the device. */
export function isKeptOut({ reason }: BuswayError): boolean {
  return REFUSALS.includes(reason);
}
