/**
 * The interface of the `i2c-bus` package over a port, so that chip libraries written for it work
 * remotely and behind muxes. It loads neither that package nor any addon.
 */
import { toNumber } from "../common/bytes.js";
import { BuswayError, checkFlag, checkRange, invalid } from "../common/errors.js";
import type { SmbusProtocol } from "../common/names.js";
import { hex, list } from "../common/text.js";
import type { Device } from "./api/device.js";
import type { Scope } from "./api/scope.js";

/** The options with which a bus is opened. */
export interface OpenOptions {
  /** As the SDK's `force`. */
  readonly forceAccess?: boolean | undefined;
}

/** The result of a read into the caller's buffer. */
export interface BytesRead {
  /** How many bytes were put at the buffer's start. */
  bytesRead: number;
  /** The caller's own buffer. */
  buffer: Buffer;
}

/** The result of a write from the caller's buffer. */
export interface BytesWritten {
  /** How many bytes were taken from the buffer's start. */
  bytesWritten: number;
  /** The caller's own buffer. */
  buffer: Buffer;
}

/** A part's answer to the I2C specification's Device ID command. */
export interface DeviceId {
  /** The maker's number: the top 12 bits. */
  manufacturer: number;
  /** The low 12 bits: the part and its revision. */
  product: number;
  /** The maker's number as `<0x5>`, which is how i2c-bus names a maker that it does not know. */
  name: string;
}

const FUNCS = {
  smbusBlockProcCall: "block-process-call",
  smbusQuick: "quick-write",
  smbusReceiveByte: "receive-byte",
  smbusSendByte: "send-byte",
  smbusReadByte: "read-byte",
  smbusWriteByte: "write-byte",
  smbusReadWord: "read-word",
  smbusWriteWord: "write-word",
  smbusProcCall: "process-call",
  smbusReadBlock: "read-block",
  smbusWriteBlock: "write-block",
  smbusReadI2cBlock: "read-i2c-block",
  smbusWriteI2cBlock: "write-i2c-block",
} as const satisfies Record<string, SmbusProtocol>;

/** What the controller can do, by the names that i2c-bus uses. */
export type I2cFuncs = Record<keyof typeof FUNCS | "i2c" | "tenBitAddr" | "protocolMangling" | "smbusPec", boolean>;

const DEVICE_ID_ADDRESS = 0x7c;
const MAX_I2C_BLOCK = 32;

/** The first `length` bytes of the caller's buffer, not a copy. */
function front(buffer: Buffer, length: number, most = Number.POSITIVE_INFINITY): Uint8Array {
  if (!(buffer instanceof Uint8Array)) throw invalid("the buffer must be a Buffer");
  return buffer.subarray(0, checkRange("the length", length, 0, Math.min(most, buffer.length)));
}

async function fill(buffer: Buffer, reading: Promise<Uint8Array>): Promise<BytesRead> {
  const data = await reading;
  if (data.length > buffer.length) {
    const message = `the device sent ${data.length} bytes, and the buffer holds ${buffer.length}`;
    throw new BuswayError("INVALID_ARGUMENT", message, { wireTouched: true });
  }
  buffer.set(data);
  return { bytesRead: data.length, buffer };
}

/** Every method is async, so that a bad argument is a rejection, as it is in i2c-bus. */
class PromisifiedBus {
  readonly #scope: Scope;
  readonly #port: string;
  readonly #force: boolean;
  #bus: I2cBus | undefined;

  constructor(scope: Scope, port: string, options: OpenOptions | undefined) {
    this.#scope = scope;
    this.#port = port;
    this.#force = checkFlag("forceAccess", options?.forceAccess) ?? false;
  }

  /** The same bus with callbacks. */
  bus(): I2cBus {
    this.#bus ??= withCallbacks(this);
    return this.#bus;
  }

  /** Does nothing: the client or hold is borrowed, and its owner closes it. */
  async close(): Promise<void> {}

  /** What the port's controller can do. */
  async i2cFuncs(): Promise<I2cFuncs> {
    const properties = new Map((await this.#scope.properties(this.#port)).map(({ name, value }) => [name, value]));
    const commands = properties.get("smbus-commands");
    const smbus = Object.entries(FUNCS).map(([name, one]) => [name, Array.isArray(commands) && commands.includes(one)]);
    return {
      i2c: properties.get("type") === "i2c",
      tenBitAddr: properties.get("ten-bit") === true,
      protocolMangling: false,
      smbusPec: properties.get("pec") === true,
      ...(Object.fromEntries(smbus) as Record<keyof typeof FUNCS, boolean>),
    };
  }

  /** A fault on the bus is an error here, where i2c-bus would take it for an empty address. */
  async scan(first?: number, last = first): Promise<number[]> {
    const entries = await this.#scope.scan(this.#port, {
      first: checkRange("an address", first ?? 0x03, 0, 0x7f),
      last: checkRange("an address", last ?? 0x77, 0, 0x7f),
      probe: "receive-byte",
    });
    for (const { error, suspect } of entries) {
      if (error) throw error;
      if (!suspect) continue;
      const message = `every address answers on ${this.#port}: its data line seems to be held low`;
      throw new BuswayError("IO_ERROR", message, { path: this.#port, wireTouched: true });
    }
    return entries.filter(({ result }) => result === "found").map(({ address }) => address);
  }

  /** The Device ID command of the I2C specification, which few parts answer. */
  async deviceId(address: number): Promise<DeviceId> {
    const request = { write: [checkRange("an address", address, 0, 0x7f) << 1], read: 3 };
    const id = toNumber(await this.#at(DEVICE_ID_ADDRESS).transfer(request, { allowReserved: true }), "big");
    return { manufacturer: id >> 12, product: id & 0xfff, name: `<${hex(id >> 12, 1)}>` };
  }

  /** A plain read of `length` bytes, into the start of the buffer. */
  async i2cRead(address: number, length: number, buffer: Buffer): Promise<BytesRead> {
    return fill(buffer, this.#at(address).transfer({ read: front(buffer, length).length }));
  }

  /** A plain write of the buffer's first `length` bytes. */
  async i2cWrite(address: number, length: number, buffer: Buffer): Promise<BytesWritten> {
    await this.#at(address).transfer({ write: front(buffer, length) });
    return { bytesWritten: length, buffer };
  }

  /** Writes the command, and reads one byte. */
  async readByte(address: number, command: number): Promise<number> {
    return this.#at(address).readByte(command);
  }

  /** Writes the command, and reads two bytes, low byte first. */
  async readWord(address: number, command: number): Promise<number> {
    return this.#at(address).readWord(command);
  }

  /** Reads as many bytes as the device says that it has, into the start of the buffer. */
  async readBlock(address: number, command: number, buffer: Buffer): Promise<BytesRead> {
    front(buffer, 0);
    return fill(buffer, this.#at(address).readBlock(command));
  }

  /** Reads `length` bytes, with no count, into the start of the buffer. */
  async readI2cBlock(address: number, command: number, length: number, buffer: Buffer): Promise<BytesRead> {
    return fill(buffer, this.#at(address).readI2cBlock(command, front(buffer, length, MAX_I2C_BLOCK).length));
  }

  /** Reads one byte, with no command. */
  async receiveByte(address: number): Promise<number> {
    return this.#at(address).receiveByte();
  }

  /** Writes one byte, with no command. */
  async sendByte(address: number, byte: number): Promise<void> {
    return this.#at(address).sendByte(byte);
  }

  /** Writes the command, and then one byte. */
  async writeByte(address: number, command: number, byte: number): Promise<void> {
    return this.#at(address).writeByte(command, byte);
  }

  /** Writes the command, and then two bytes, low byte first. */
  async writeWord(address: number, command: number, word: number): Promise<void> {
    return this.#at(address).writeWord(command, word);
  }

  /** `bit` is the read/write bit: 1 reads. */
  async writeQuick(address: number, bit: number): Promise<void> {
    const device = this.#at(address);
    return checkRange("the bit", bit, 0, 1) === 1 ? device.quickRead() : device.quickWrite();
  }

  /** Writes a count, and then the buffer's first `length` bytes. */
  async writeBlock(address: number, command: number, length: number, buffer: Buffer): Promise<BytesWritten> {
    await this.#at(address).writeBlock(command, front(buffer, length));
    return { bytesWritten: length, buffer };
  }

  /** Writes the buffer's first `length` bytes, with no count. */
  async writeI2cBlock(address: number, command: number, length: number, buffer: Buffer): Promise<BytesWritten> {
    await this.#at(address).writeI2cBlock(command, front(buffer, length, MAX_I2C_BLOCK));
    return { bytesWritten: length, buffer };
  }

  #at(address: number): Device {
    const path = `${this.#port}/${hex(checkRange("an address", address, 0, 0x7f))}`;
    return this.#scope.device(path, { force: this.#force });
  }
}

export type { PromisifiedBus };

type Method = Exclude<keyof PromisifiedBus, "bus" | "close">;

const METHODS: readonly Method[] = [
  ...(["i2cFuncs", "scan", "deviceId", "i2cRead", "i2cWrite", "receiveByte", "sendByte", "writeQuick"] as const),
  ...(["readByte", "readWord", "readBlock", "readI2cBlock"] as const),
  ...(["writeByte", "writeWord", "writeBlock", "writeI2cBlock"] as const),
];

type Done = (error: Error | null) => void;
type Callback<Result> = Result extends { buffer: Buffer }
  ? (error: Error | null, bytes: number, buffer: Buffer) => void
  : (error: Error | null, result: Result) => void;
type WithCallback<Name extends Method> = (
  ...args: [...Parameters<PromisifiedBus[Name]>, Callback<Awaited<ReturnType<PromisifiedBus[Name]>>>]
) => void;

/** The methods of `PromisifiedBus`, with callbacks. Their `Sync` forms throw, since the bus is across a network. */
export type I2cBus = { [Name in Exclude<Method, "scan">]: WithCallback<Name> } & {
  [Name in Method as `${Name}Sync`]: (...args: unknown[]) => never;
} & {
  /** Gives the addresses that answer: all, one, or those from a first to a last. */
  scan(...args: [...range: number[], callback: Callback<number[]>]): void;
  /** The second form is in `@types/i2c-bus` but not in the package. It is here so that the types agree, and throws. */
  writeQuick: WithCallback<"writeQuick"> & ((address: number, command: number, bit: number, callback: Done) => void);
  /** Does nothing but call back: the client or hold is borrowed, and its owner closes it. */
  close(callback: Done): void;
  /** Does nothing, and so works. */
  closeSync(): void;
  /** The same bus with promises. */
  promisifiedBus(): PromisifiedBus;
};

function callbackValues(result: unknown): unknown[] {
  if (typeof result !== "object" || result === null || !("buffer" in result))
    return result === undefined ? [] : [result];
  return ["bytesRead" in result ? result.bytesRead : (result as BytesWritten).bytesWritten, result.buffer];
}

function withCallbacks(bus: PromisifiedBus): I2cBus {
  const calling =
    (name: Method | "close") =>
    (...args: unknown[]): void => {
      const callback = args.pop();
      if (typeof callback !== "function") throw invalid(`the last argument of ${name} must be a callback`);
      if (name !== "scan" && args.length !== bus[name].length)
        throw invalid(`${name} takes ${bus[name].length} arguments before its callback, not ${args.length}`);
      // Called outside the promise, a callback that throws is an uncaught exception, as its author expects.
      Reflect.apply(bus[name], bus, args).then(
        (result: unknown) => process.nextTick(callback, null, ...callbackValues(result)),
        (error: unknown) => process.nextTick(callback, error),
      );
    };
  const refusing = (name: Method) => (): never => {
    throw new BuswayError("UNSUPPORTED", `${name}Sync cannot wait for a remote bus: use ${name}`);
  };
  const methods = METHODS.flatMap((name) => [
    [name, calling(name)],
    [`${name}Sync`, refusing(name)],
  ]);
  return { ...Object.fromEntries(methods), close: calling("close"), closeSync() {}, promisifiedBus: () => bus };
}

/** A port of a client or a hold, as a bus. Sends nothing. */
export async function openPromisified(scope: Scope, port: string, options?: OpenOptions): Promise<PromisifiedBus> {
  return new PromisifiedBus(scope, port, options);
}

/** What `require("i2c-bus")` gives. */
export interface I2cBusModule {
  /** Gives a bus with callbacks, and calls back once it can be used. */
  open(busNumber: number, ...args: [callback: Done] | [options: OpenOptions, callback: Done]): I2cBus;
  /** Opening sends nothing, so this works. Many libraries open this way and then use callbacks. */
  openSync(busNumber: number, options?: OpenOptions): I2cBus;
  /** Gives a bus with promises. */
  openPromisified(busNumber: number, options?: OpenOptions): Promise<PromisifiedBus>;
}

/** A stand-in for the package, for a library that opens its own bus. `ports` has a path for each bus number. */
export function i2cBusModule(scope: Scope, ports: Readonly<Record<number, string>>): I2cBusModule {
  const open = (busNumber: number, options: OpenOptions | undefined): PromisifiedBus => {
    const port = Object.hasOwn(ports, busNumber) ? ports[busNumber] : undefined;
    if (port !== undefined) return new PromisifiedBus(scope, port, options);
    throw new BuswayError("NOT_FOUND", `bus ${busNumber} has no port (buses: ${list(Object.keys(ports))})`);
  };
  return {
    open(busNumber, ...args) {
      const [options, callback] = args.length === 1 ? [undefined, ...args] : args;
      const bus = open(busNumber, options).bus();
      setImmediate(callback, null);
      return bus;
    },
    openSync: (busNumber, options) => open(busNumber, options).bus(),
    openPromisified: async (busNumber, options) => open(busNumber, options),
  };
}
