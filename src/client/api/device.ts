import { BuswayError, invalid } from "../../common/errors.js";
import type { RegisterLayout, ValueBytes } from "../../common/register-layout.js";
import type { CallOptions } from "../transport/call-options.js";
import type { Link } from "../transport/link.js";
import { RegisterMap, type RegisterMapSpec } from "./register-map.js";
import { Registers, type RegisterValue } from "./registers.js";
import {
  type AccessOptions,
  type Bytes,
  type Message,
  type SmbusOptions,
  type Step,
  Steps,
  type WriteRead,
  withDefaults,
} from "./steps.js";

/** A device, or a bare address, at a path. The server sets the muxes on the way to it. */
export class Device {
  /** The same commands as values, for a batch or a hold's clean-up. */
  readonly steps: Steps;

  constructor(
    private readonly link: Link,
    /** As it was given. */
    readonly path: string,
    private readonly defaults: SmbusOptions = {},
  ) {
    this.steps = new Steps(path, defaults);
  }

  /** A write, a read, or both with a repeated START between. Resolves to the bytes read. */
  transfer(request: WriteRead, options?: AccessOptions & CallOptions): Promise<Uint8Array> {
    return this.#run(() => this.steps.transfer(request, options), options);
  }

  /** Any messages, joined by repeated STARTs. Resolves to the bytes of each read. */
  transferMessages(messages: readonly Message[], options?: AccessOptions & CallOptions): Promise<Uint8Array[]> {
    return this.#run(() => this.steps.transferMessages(messages, options), options);
  }

  /** The address with the write bit, and nothing else. */
  quickWrite(options?: SmbusOptions & CallOptions): Promise<void> {
    return this.#run(() => this.steps.quickWrite(options), options);
  }

  /** The address with the read bit, and nothing else. */
  quickRead(options?: SmbusOptions & CallOptions): Promise<void> {
    return this.#run(() => this.steps.quickRead(options), options);
  }

  /** Writes one byte, with no command. */
  sendByte(value: number, options?: SmbusOptions & CallOptions): Promise<void> {
    return this.#run(() => this.steps.sendByte(value, options), options);
  }

  /** Reads one byte, with no command. */
  receiveByte(options?: SmbusOptions & CallOptions): Promise<number> {
    return this.#run(() => this.steps.receiveByte(options), options);
  }

  /** Writes the command, and then one byte. */
  writeByte(command: number, value: number, options?: SmbusOptions & CallOptions): Promise<void> {
    return this.#run(() => this.steps.writeByte(command, value, options), options);
  }

  /** Writes the command, and reads one byte. */
  readByte(command: number, options?: SmbusOptions & CallOptions): Promise<number> {
    return this.#run(() => this.steps.readByte(command, options), options);
  }

  /** The low byte goes first, as with every SMBus number. */
  writeWord(command: number, value: number, options?: SmbusOptions & CallOptions): Promise<void> {
    return this.#run(() => this.steps.writeWord(command, value, options), options);
  }

  /** The low byte comes first. Many sensors send the high byte first: use `registers` for those. */
  readWord(command: number, options?: SmbusOptions & CallOptions): Promise<number> {
    return this.#run(() => this.steps.readWord(command, options), options);
  }

  /** Writes the command, and then four bytes, low byte first. */
  writeUint32(command: number, value: number, options?: SmbusOptions & CallOptions): Promise<void> {
    return this.#run(() => this.steps.writeUint32(command, value, options), options);
  }

  /** Writes the command, and reads four bytes, low byte first. */
  readUint32(command: number, options?: SmbusOptions & CallOptions): Promise<number> {
    return this.#run(() => this.steps.readUint32(command, options), options);
  }

  /** Writes the command, and then eight bytes, low byte first. */
  writeUint64(command: number, value: bigint, options?: SmbusOptions & CallOptions): Promise<void> {
    return this.#run(() => this.steps.writeUint64(command, value, options), options);
  }

  /** Writes the command, and reads eight bytes, low byte first. */
  readUint64(command: number, options?: SmbusOptions & CallOptions): Promise<bigint> {
    return this.#run(() => this.steps.readUint64(command, options), options);
  }

  /** Writes a word and reads a word, in one transfer. */
  processCall(command: number, value: number, options?: SmbusOptions & CallOptions): Promise<number> {
    return this.#run(() => this.steps.processCall(command, value, options), options);
  }

  /** Writes a count and then the data. */
  writeBlock(command: number, data: Bytes, options?: SmbusOptions & CallOptions): Promise<void> {
    return this.#run(() => this.steps.writeBlock(command, data, options), options);
  }

  /** Reads as many bytes as the device says that it has. */
  readBlock(command: number, options?: SmbusOptions & CallOptions): Promise<Uint8Array> {
    return this.#run(() => this.steps.readBlock(command, options), options);
  }

  /** Writes the data with no count. */
  writeI2cBlock(command: number, data: Bytes, options?: SmbusOptions & CallOptions): Promise<void> {
    return this.#run(() => this.steps.writeI2cBlock(command, data, options), options);
  }

  /** Reads `length` bytes, with no count. */
  readI2cBlock(command: number, length: number, options?: SmbusOptions & CallOptions): Promise<Uint8Array> {
    return this.#run(() => this.steps.readI2cBlock(command, length, options), options);
  }

  /** Writes a block and reads a block, in one transfer. */
  blockProcessCall(command: number, data: Bytes, options?: SmbusOptions & CallOptions): Promise<Uint8Array> {
    return this.#run(() => this.steps.blockProcessCall(command, data, options), options);
  }

  /** Its registers, by address. */
  registers<Width extends ValueBytes = 1>(layout: RegisterLayout<Width> = {}): Registers<RegisterValue<Width>> {
    if (withDefaults(this.defaults).pec !== undefined)
      throw invalid("registers use PEC as the device is declared, so leave out the pec option", this.path);
    return new Registers(this.link, this.path, layout, this.defaults);
  }

  /** Its registers and their fields, by the names given to `defineRegisters`. */
  map<Map extends RegisterMapSpec>(map: Map): RegisterMap<Map> {
    return new RegisterMap(map, (layout) => this.registers(layout));
  }

  async #run<T>(make: () => Step<T>, options: CallOptions | undefined): Promise<T> {
    try {
      const step = make();
      return step.decode(await this.link.operate(step, options));
    } catch (error) {
      throw error instanceof BuswayError && !error.path ? error.with({ path: this.path }) : error;
    }
  }
}
