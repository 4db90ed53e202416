/** A simulated server inside your own tests. It runs in the test's process, and is reached over real gRPC. */
import { type Client, type ConnectOptions, connect } from "./client/index.js";
import { guarded, warnOf } from "./client/transport/callbacks.js";
import { addressValue, isTenBit } from "./common/address.js";
import { BuswayError, invalid, type Reason } from "./common/errors.js";
import type { Level } from "./common/names.js";
import { list, quote } from "./common/text.js";
import { type Chip, FAULTS } from "./server/backends/sim/chip.js";
import type { Traffic } from "./server/backends/sim/simulator.js";
import { resolveDevice } from "./server/i2c/tree/resolve.js";
import { type Server, startServer } from "./server/server.js";

/** What a test server simulates, and who may use it. */
export interface TestServerOptions {
  /** A board file's name, or its content. The default is the demo rack. Real hardware is never touched. */
  readonly board?: string | object | undefined;
  /** An access file's name, or its content. */
  readonly access?: string | object | undefined;
  /** The token of `client`, when there is an access file. */
  readonly token?: string | undefined;
  /** The default is a free port on loopback. */
  readonly listen?: string | undefined;
  /** Hears the server's warnings, which are otherwise dropped. */
  readonly log?: ((message: string) => void) | undefined;
}

/**
 * `glitch`: writes land, but report a NACK. `shorted`: the bus hangs while the device is connected.
 * `absent`: it is off the wire, with all that is behind it.
 */
export type DeviceFault = "nack" | "timeout" | "arbitration-lost" | "glitch" | "shorted" | "absent";

/** One message of a transfer on the simulated wire. */
export type RecordedMessage = {
  /** Where it went, without the read/write bit. */
  readonly address: number;
  /** Set if the address is a 10-bit one. */
  readonly tenBit?: true;
} & (
  | {
      /** The bytes that were written. */
      readonly write: readonly number[];
    }
  | {
      /** How many bytes were asked for, or `block` if the device gives the count. */
      readonly read: number | "block";
    }
);

/** One transfer on the simulated wire. */
export interface RecordedTransfer {
  /** In order, with repeated STARTs between. */
  readonly messages: readonly RecordedMessage[];
  /** The paths of the devices that acknowledged. */
  readonly devices: readonly string[];
  /** Why it failed, if it did. */
  readonly failure?: Reason;
}

/** A running server on the simulator, and the means to upset its hardware. */
export interface TestServer extends AsyncDisposable {
  /** For `connect`, `--server` and BUSWAY_SERVER. */
  readonly address: string;
  /** A client that is connected already, and is closed with the server. */
  readonly client: Client;
  /** Another client, which is closed with the server. */
  connect(options?: ConnectOptions): Promise<Client>;
  /** Gives a device, named by path or label, a fault until it is given another. `undefined` mends it. */
  setFault(device: string, fault: DeviceFault | undefined): void;
  /** Drives a GPIO chip's pin from outside, as the board would. `undefined` lets go. Not for an expander's pins. */
  drivePin(pin: string, level: Level | undefined): void;
  /** A controller's transfers since the last call, mux writes included. They are kept until they are taken. */
  takeTraffic(controller: string): RecordedTransfer[];
  /** Closes the clients, and then the server. */
  close(): Promise<void>;
}

function chipOf({ board }: Server, name: string): Chip {
  const { path, port } = resolveDevice(board.policy, name);
  const chip = board.simulation?.controllers.get(port.controller.name)?.chip(path);
  if (!chip) throw new BuswayError("NOT_FOUND", `${path} has no model on the simulator`, { path });
  return chip;
}

function setFault(chip: Chip, fault: DeviceFault | undefined): void {
  const known: readonly DeviceFault[] = [...FAULTS, "shorted", "absent"];
  if (fault !== undefined && !known.includes(fault))
    throw invalid(`${quote(String(fault))} is not a fault (faults: ${list(known)})`);
  chip.present = fault !== "absent";
  chip.fault = fault === "absent" ? undefined : fault;
}

function drivePin({ board }: Server, target: string, level: Level | undefined): void {
  if (level !== undefined && level !== "low" && level !== "high")
    throw invalid(`a level is "low" or "high", not ${quote(String(level))}`, target);
  const { controller, number } = board.gpio.findPin(board.policy, target);
  const pins = board.simulation?.pins.get(controller.name);
  if (!pins)
    throw new BuswayError("UNSUPPORTED", `${quote(target)} is an expander's pin, which cannot be driven from outside`);
  pins.drive(number, level);
}

function recorded({ messages, answered, failure }: Traffic): RecordedTransfer {
  return {
    messages: messages.map((message) => ({
      address: addressValue(message.address),
      ...(isTenBit(message.address) && { tenBit: true as const }),
      ...(message.kind === "write"
        ? { write: [...message.data] }
        : { read: message.kind === "read" ? message.length : ("block" as const) }),
    })),
    devices: [...new Set(answered.flat())],
    ...(failure && { failure: failure.reason }),
  };
}

/** Starts a server on the simulator, in this process, and connects a client to it. */
export async function startTestServer(options: TestServerOptions = {}): Promise<TestServer> {
  const { board, access, token = "", listen = "127.0.0.1:0" } = options;
  const log = guarded("log", options.log, warnOf);
  const server = await startServer({ board, access, listen, log, simulate: true });
  const simulators = server.board.simulation?.controllers;
  for (const simulator of simulators?.values() ?? []) simulator.traffic = [];

  const clients: Client[] = [];
  const connectClient = async (given?: ConnectOptions): Promise<Client> => {
    // The BUSWAY_ variables of whoever runs the tests are meant for another server.
    const client = await connect(server.address, { token, tls: false, hold: false, reservation: false, ...given });
    clients.push(client);
    return client;
  };
  const close = async (): Promise<void> => {
    await Promise.allSettled(clients.splice(0).map((client) => client.close()));
    await server.close();
  };

  return {
    address: server.address,
    client: await connectClient().catch((error: unknown) => close().then(() => Promise.reject(error))),
    connect: connectClient,
    setFault: (device, fault) => setFault(chipOf(server, device), fault),
    drivePin: (pin, level) => drivePin(server, pin, level),
    takeTraffic(controller) {
      const traffic = simulators?.get(controller)?.traffic;
      if (traffic) return traffic.splice(0).map(recorded);
      const names = list([...(simulators?.keys() ?? [])]);
      throw new BuswayError("NOT_FOUND", `there is no controller ${quote(controller)} (controllers: ${names})`);
    },
    close,
    [Symbol.asyncDispose]: close,
  };
}
