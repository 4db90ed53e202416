/** A controller and its wires, modelled byte by byte. Chips that answer together are ANDed. */
import { setImmediate } from "node:timers/promises";
import { NO_BYTES } from "../../../common/bytes.js";
import { asBuswayError } from "../../../common/errors.js";
import { type ControllerType, type SmbusProtocol, smbusProtocols } from "../../../common/names.js";
import type {
  Backend,
  Capabilities,
  Failure,
  Message,
  RunResult,
  Speed,
  Step,
  Transfer,
} from "../../i2c/protocol/backend.js";
import { fromReply, toMessages } from "../../i2c/protocol/smbus.js";
import type { Chip, Fault } from "./chip.js";

const MAX_BLOCK = 32;
const SPEEDS = [100_000, 400_000, 1_000_000];

const CAPABILITIES: Readonly<Record<ControllerType, Capabilities>> = {
  i2c: {
    i2c: true,
    countedRead: true,
    emptyMessage: true,
    tenBit: true,
    smbus: new Set<SmbusProtocol>(),
    pec: false,
    maxRead: 8192,
    maxWrite: 8192,
    maxBlock: MAX_BLOCK,
  },
  // As most are, it is an SMBus 2 controller: the 32-bit and 64-bit commands came later.
  smbus: {
    i2c: false,
    countedRead: false,
    emptyMessage: false,
    tenBit: false,
    smbus: new Set(smbusProtocols.all.filter((protocol) => !protocol.includes("uint"))),
    pec: true,
    maxRead: 0,
    maxWrite: 0,
    maxBlock: MAX_BLOCK,
  },
};

function failure(reason: Failure["reason"], detail: string): Failure {
  return { reason, detail, wireTouched: true };
}

const NACK = failure("ADDRESS_NACK", "nothing acknowledged the address");
const FAILURES: Readonly<Record<Fault, Failure>> = {
  nack: NACK,
  glitch: NACK,
  timeout: failure("BUS_TIMEOUT", "the transfer timed out"),
  "arbitration-lost": failure("ARBITRATION_LOST", "another controller won the bus"),
};

/** One transfer, as it went. */
export interface Traffic {
  readonly messages: readonly Message[];
  /** The paths of the ports that were connected. */
  readonly connected: readonly string[];
  /** For each message that was sent, the paths of the chips that acknowledged it. More than one is a collision. */
  readonly answered: string[][];
  failure?: Failure;
}

export interface SimulatorOptions {
  readonly type: ControllerType;
  readonly ports: number;
  readonly speed: number;
}

interface Plugged {
  readonly path: string;
  readonly chip: Chip;
}

export class Simulator implements Backend {
  readonly description = "simulator";
  readonly overlaps = true;
  readonly capabilities: Capabilities;
  readonly channels: readonly number[];
  /** Set this to an array to record the traffic. */
  traffic: Traffic[] | undefined;
  /** Sees each transfer first, and may delay it or make it fail. */
  intercept: ((messages: readonly Message[]) => Fault | undefined | Promise<Fault | undefined>) | undefined;

  /** By the path of their port, then by their own. */
  readonly #chips = new Map<string, Map<string, Plugged>>();
  #hz: number;
  #interrupted = false;
  /** Whether the latest run did all its steps. */
  #lastWasWhole = Promise.resolve(true);

  constructor(
    private readonly name: string,
    private readonly options: SimulatorOptions,
    /** Lets what is wired to an expander's pins react. */
    private readonly afterTransfer: () => void,
  ) {
    this.capabilities = CAPABILITIES[options.type];
    this.channels = Array.from({ length: options.ports }, (_, index) => index);
    this.#hz = options.speed;
  }

  get speed(): Speed {
    const possibleHz = [...new Set([...SPEEDS, this.options.speed])].sort((a, b) => a - b);
    const set = (hz: number): void => {
      this.#hz = hz;
    };
    return { hz: this.#hz, defaultHz: this.options.speed, control: { kind: "settable", possibleHz, set } };
  }

  plug(path: string, chip: Chip): void {
    const onPort = this.#chips.get(portOf(path)) ?? new Map<string, Plugged>();
    this.#chips.set(portOf(path), onPort.set(path, { path, chip }));
  }

  unplug(path: string): void {
    this.#chips.get(portOf(path))?.delete(path);
  }

  chip(path: string): Chip | undefined {
    return this.#chips.get(portOf(path))?.get(path)?.chip;
  }

  run(steps: readonly Step[], follows = false): Promise<RunResult> {
    if (!follows) this.#interrupted = false;
    const result = follows
      ? this.#lastWasWhole.then((wasWhole) => this.#runSteps(wasWhole ? steps : []))
      : this.#runSteps(steps);
    this.#lastWasWhole = result.then(({ replies }) => replies.length === steps.length);
    return result;
  }

  interrupt(): void {
    this.#interrupted = true;
  }

  async close(): Promise<void> {}

  async #runSteps(steps: readonly Step[]): Promise<RunResult> {
    const replies: Uint8Array[] = [];
    const durationsUs: number[] = [];
    // As on real hardware, the rest of the server gets a turn while the wire is busy.
    await setImmediate();
    for (const { channel, transfer } of steps) {
      if (this.#interrupted) break;
      const began = performance.now();
      const messages = transfer.kind === "i2c" ? transfer.messages : toMessages(transfer);
      const result = this.#transfer(channel, messages, this.intercept && (await this.intercept(messages)));
      durationsUs.push((performance.now() - began) * 1000);
      const reply = result instanceof Uint8Array ? replyTo(transfer, result) : result;
      if (!(reply instanceof Uint8Array)) return { replies, durationsUs, failure: reply };
      replies.push(reply);
    }
    return { replies, durationsUs };
  }

  /** The ports that are connected to a channel, and the chips on them. */
  #reach(channel: number): { connected: string[]; chips: Plugged[] } {
    const connected = [`${this.name}/${channel}`];
    const chips: Plugged[] = [];
    for (const port of connected) {
      for (const plugged of this.#chips.get(port)?.values() ?? []) {
        if (!plugged.chip.present) continue;
        chips.push(plugged);
        connected.push(...portsOpenedBy(plugged));
      }
    }
    return { connected, chips };
  }

  #transfer(channel: number, messages: readonly Message[], injected: Fault | undefined): Uint8Array | Failure {
    // Worked out once, because a mux switches only at STOP.
    const { connected, chips } = this.#reach(channel);
    const record: Traffic = { messages, connected, answered: [] };
    this.traffic?.push(record);

    const fault = chips.some(({ chip }) => chip.fault === "shorted") ? "timeout" : injected;
    let result = fault && fault !== "glitch" ? FAILURES[fault] : exchange(chips, record);
    this.afterTransfer();
    if (fault === "glitch") result = NACK;
    if (!(result instanceof Uint8Array)) record.failure = result;
    return result;
  }
}

/** An SMBus controller takes off the count, and checks the PEC. */
function replyTo(transfer: Transfer, read: Uint8Array): Uint8Array | Failure {
  try {
    return transfer.kind === "i2c" ? read : fromReply(transfer, read);
  } catch (thrown) {
    const { reason, message } = asBuswayError(thrown);
    return failure(reason, message);
  }
}

const NO_PORTS: readonly string[] = [];

function portsOpenedBy({ path, chip }: Plugged): readonly string[] {
  const names = chip.model.connected?.();
  return names?.length ? names.map((name) => `${path}/${name}`) : NO_PORTS;
}

function portOf(path: string): string {
  return path.slice(0, path.lastIndexOf("/"));
}

function exchange(chips: readonly Plugged[], { messages, answered }: Traffic): Uint8Array | Failure {
  const addressed = new Set<Chip>();
  const reply: number[] = [];
  try {
    for (const message of messages) {
      const listeners = chips.filter(
        ({ chip: { model, fault } }) => fault !== "nack" && model.start(message.address, message.kind !== "write"),
      );
      answered.push(listeners.map(({ path }) => path));
      for (const { chip } of listeners) addressed.add(chip);
      const failed = send(
        listeners.map(({ chip }) => chip),
        message,
        reply,
      );
      if (failed) return failed;
    }
  } finally {
    for (const { model } of addressed) model.stop();
  }
  if ([...addressed].some(({ fault }) => fault === "glitch")) return NACK;
  return reply.length > 0 ? Uint8Array.from(reply) : NO_BYTES;
}

function send(listeners: readonly Chip[], message: Message, reply: number[]): Failure | undefined {
  if (listeners.length === 0) return NACK;
  for (const { fault } of listeners) if (fault === "timeout" || fault === "arbitration-lost") return FAILURES[fault];
  if (message.kind === "write") {
    const refused = message.data.findIndex((byte) => !listeners.map(({ model }) => model.write(byte)).includes(true));
    return refused < 0 ? undefined : failure("DATA_NACK", `byte ${refused} of the write was not acknowledged`);
  }
  const read = (): number => listeners.reduce((byte, { model }) => byte & model.read(), 0xff);
  let length = message.kind === "read" ? message.length : read();
  if (message.kind === "counted-read") {
    if (length > MAX_BLOCK) return failure("PROTOCOL_ERROR", `the device gave a block length of ${length}`);
    reply.push(length);
    length += Number(message.pec);
  }
  while (length-- > 0) reply.push(read());
  return undefined;
}
