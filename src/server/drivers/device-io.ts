/** How a driver reaches its device, inside a transaction. It cannot tell a shared bus from its own. */
import type { Address } from "../../common/address.js";
import { NO_BYTES, toBytes, toNumber } from "../../common/bytes.js";
import { BuswayError } from "../../common/errors.js";
import type { SmbusProtocol } from "../../common/names.js";
import { checkLayout, type RegisterLayout } from "../../common/register-layout.js";
import type { Capabilities, SmbusTransfer, Transfer } from "../i2c/protocol/backend.js";
import { SHAPES, smbus } from "../i2c/protocol/smbus.js";
import type { Wire } from "../i2c/transaction/transaction.js";
import { addressOf, type Device } from "../i2c/tree/tree.js";
import type { Access } from "../i2c/wire/admit.js";
import { RegisterSpace } from "./registers.js";

export type DriverIntent = "read" | "write";

/** An SMBus command gets a PEC if the device is declared with one. */
export function driverAccess(device: Device, transfer: Transfer, intent: DriverIntent, mayBeBusy = false): Access {
  const pec = device.spec.pec && transfer.kind === "smbus" && SHAPES[transfer.protocol].pec;
  return { port: device.port, transfer: pec ? { ...transfer, pec } : transfer, intent, mayBeBusy };
}

export interface RegisterHandle {
  read(register: number): Promise<bigint>;
  readRun(first: number, count: number): Promise<bigint[]>;
  write(first: number, ...values: readonly (number | bigint)[]): Promise<void>;
}

/** Every method throws a `BuswayError` if the transfer fails. */
export class DeviceIo {
  readonly address: Address;
  /** Set while waiting for a write cycle, when a NACK is expected. */
  mayBeBusy = false;

  constructor(
    private readonly wire: Wire,
    readonly device: Device,
    private readonly intent: DriverIntent,
  ) {
    this.address = addressOf(device);
  }

  get capabilities(): Capabilities {
    return this.wire.controller.backend.capabilities;
  }

  /** In order, as one list, until one fails. */
  run(transfers: readonly Transfer[]): Promise<readonly Uint8Array[]> {
    return this.wire.run(transfers.map((transfer) => driverAccess(this.device, transfer, this.intent, this.mayBeBusy)));
  }

  async smbus(protocol: SmbusProtocol, fields?: Partial<SmbusTransfer>): Promise<Uint8Array> {
    return (await this.run([smbus(this.address, protocol, fields)]))[0] ?? NO_BYTES;
  }

  async sendByte(value: number): Promise<void> {
    await this.smbus("send-byte", { data: Uint8Array.of(value) });
  }

  async readByte(command: number): Promise<number> {
    return toNumber(await this.smbus("read-byte", { command }), "little");
  }

  async writeByte(command: number, value: number): Promise<void> {
    await this.smbus("write-byte", { command, data: Uint8Array.of(value) });
  }

  /** Low byte first, as in SMBus. */
  async readWord(command: number): Promise<number> {
    return toNumber(await this.smbus("read-word", { command }), "little");
  }

  async writeWord(command: number, value: number): Promise<void> {
    await this.smbus("write-word", { command, data: toBytes(value, 2, "little") });
  }

  readBlock(command: number): Promise<Uint8Array> {
    return this.smbus("read-block", { command });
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
