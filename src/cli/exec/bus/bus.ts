/** One /dev/i2c-N: a port of the server, with this command's mux selections and locks applied. */
import type { Client, Device, SmbusOptions } from "../../../client/index.js";
import { addressValue, formatAddress, isReserved, isTenBit } from "../../../common/address.js";
import type { ControllerType } from "../../../common/names.js";
import { AdapterService } from "../../../gen/busway/v1/adapter_pb.js";
import { Errno } from "../kernel/call.js";
import { Adapter } from "./adapter.js";
import type { Locks } from "./locks.js";
import type { Message } from "./messages.js";
import type { Selections } from "./selections.js";

/** Devices are added, and kernel drivers bound, while a command runs. */
const TRUST_MS = 1000;

/** What all of a command's buses have in common. */
export interface Shared {
  readonly client: Client;
  readonly selections: Selections;
  readonly locks: Locks;
}

export interface TransferOptions {
  /** i2c-dev would send it although a kernel driver owns the address. */
  readonly mayForce: boolean;
  readonly signal: AbortSignal;
}

/** How to ask the server for messages that are an SMBus command. */
export interface AsCommand {
  send(device: Device, options: SmbusOptions & { readonly signal: AbortSignal }): Promise<Uint8Array[]>;
  /** The messages are all that it puts on the wire: it has no PEC, and reads no count. */
  readonly isPlain: boolean;
}

export async function describeAdapter(client: Client, path: string): Promise<Adapter> {
  return new Adapter(await client.link.unary(AdapterService.method.describeAdapter, { path }));
}

function sendMessages(device: Device, messages: readonly Message[], options: SmbusOptions): Promise<Uint8Array[]> {
  const addressed = messages.map((message) => {
    const { address } = message;
    const direction = "read" in message ? { read: message.read } : { write: message.write };
    // The device is at the first message's address.
    if (address === messages[0]?.address) return direction;
    return { ...direction, address: addressValue(address), tenBit: isTenBit(address) };
  });
  return device.transferMessages(addressed, options);
}

export class Bus {
  readonly controller: string;
  #known: { readonly adapter: Promise<Adapter>; readonly until: number } | undefined;

  constructor(
    readonly number: number,
    readonly port: string,
    readonly type: ControllerType,
    private readonly shared: Shared,
    /** If it has just been asked for. */
    adapter?: Adapter,
  ) {
    this.controller = port.slice(0, port.indexOf("/"));
    if (adapter) this.#remember(Promise.resolve(adapter));
  }

  adapter(): Promise<Adapter> {
    if (this.#known && performance.now() < this.#known.until) return this.#known.adapter;
    const adapter = describeAdapter(this.shared.client, this.port);
    this.#remember(adapter);
    adapter.catch(() => {
      if (this.#known?.adapter === adapter) this.#known = undefined;
    });
    return adapter;
  }

  /** Gives the bytes of each read. */
  async transfer(messages: readonly Message[], options: TransferOptions, command?: AsCommand): Promise<Uint8Array[]> {
    const { selections, locks } = this.shared;
    const adapter = await this.adapter();
    const scope = locks.scopeFor(this.controller);
    const route = selections.route(adapter, messages);
    if (route.kind === "mux") {
      if (!command || command.isPlain) return selections.exchange(adapter, route.mux, messages);
      throw new Errno("EOPNOTSUPP", `${route.mux.path} is a mux, which has no PEC and no blocks`);
    }
    const addresses = messages.map(({ address }) => address);
    // Force takes the admin right and would let a write reach a real mux, so it is sent only where it is needed.
    const force =
      options.mayForce && !route.reachesMux && addresses.some((address) => adapter.kernelOwned.has(address));
    const access = { force, allowReserved: addresses.some(isReserved), signal: options.signal };
    const [first] = addresses;
    const device = scope.device(first === undefined ? route.port : `${route.port}/${formatAddress(first)}`);
    return command ? command.send(device, access) : sendMessages(device, messages, access);
  }

  #remember(adapter: Promise<Adapter>): void {
    this.#known = { adapter, until: performance.now() + TRUST_MS };
  }
}
