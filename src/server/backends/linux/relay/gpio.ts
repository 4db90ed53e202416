/** The system calls of GPIO, made by a relay. It sends a line's events as they come, and they wait here to be read. */
import { ERRNO } from "../errno.js";
import { EVENT_QUEUE_LENGTH, GPIO_BYTES, GPIO_IOCTL, GPIO_OFFSET } from "../gpio/structs.js";
import type { GpioKernel, Orders } from "../machine.js";
import { type Reader, Writer } from "./bytes.js";
import { type Connection, resultOf } from "./connection.js";
import type { RelayLink } from "./link.js";
import { NO_HANDLE, ordersOf } from "./orders.js";

/** A chip or a line. */
class Descriptor {
  onReadable: (() => void) | undefined;
  #events: Uint8Array[] = [];
  #errno: number | undefined;

  constructor(
    readonly connection: Connection,
    readonly handle: number,
  ) {}

  /** As in the kernel, the oldest are dropped if nobody reads them, and their sequence numbers show it. */
  receive(body: Reader, result: number): void {
    if (result < 0) this.#errno = -result;
    const events = body.all(() => this.#onOurClock(body.bytes(GPIO_BYTES.event)));
    this.#events = [...this.#events, ...events].slice(-EVENT_QUEUE_LENGTH);
    // An answer that came before these events is to be acted on before them, and its promise has only just resolved.
    if (this.onReadable) setImmediate(() => this.onReadable?.());
  }

  read(into: ArrayBuffer): number {
    const events = this.#events.splice(0, Math.floor(into.byteLength / GPIO_BYTES.event));
    if (events.length === 0) return -(this.#errno ?? (this.connection.failure ? ERRNO.ENOLINK : ERRNO.EAGAIN));
    return Buffer.concat(events).copy(new Uint8Array(into));
  }

  #onOurClock(event: Uint8Array): Uint8Array {
    const view = new DataView(event.buffer);
    const at = GPIO_OFFSET.event.timestampNs;
    view.setBigUint64(at, this.connection.clock.toOurs(view.getBigUint64(at, true)), true);
    return event;
  }
}

export class RelayGpio implements GpioKernel {
  /** Each relay counts its handles from 1, so these numbers are our own. */
  readonly #descriptors = new Map<number, Descriptor>();
  #lastFd = 0;

  constructor(private readonly link: RelayLink) {
    link.onChange(() => {
      for (const [fd, { connection }] of this.#descriptors) if (connection.failure) this.#descriptors.delete(fd);
    });
  }

  open(chip: number): Promise<number> {
    const { connection } = this.link;
    return connection.call("openChip", new Writer().u32(chip), (_, handle) =>
      this.#add(new Descriptor(connection, handle)),
    );
  }

  async ioctl(fd: number, request: number, memory: ArrayBuffer): Promise<number> {
    const descriptor = this.#descriptors.get(fd);
    if (!descriptor) return -ERRNO.ENOLINK;
    const { connection, handle } = descriptor;
    const struct = new Uint8Array(memory);
    return connection.call("gpioIoctl", new Writer().u32(handle).u32(request).bytes(struct), (body, result) => {
      if (request !== GPIO_IOCTL.request) struct.set(body.bytes(struct.length));
      else new DataView(memory).setInt32(GPIO_OFFSET.request.fd, this.#addLine(connection, result), true);
      return 0;
    });
  }

  async close(fd: number): Promise<void> {
    const descriptor = this.#descriptors.get(fd);
    if (!descriptor) return;
    this.#descriptors.delete(fd);
    descriptor.connection.edgeListeners.delete(descriptor.handle);
    await descriptor.connection.call("close", new Writer().u32(descriptor.handle), resultOf);
  }

  watch(fd: number, onReadable: () => void): () => void {
    const line = this.#descriptors.get(fd);
    if (!line) return () => {};
    line.onReadable = onReadable;
    return () => {
      line.onReadable = undefined;
    };
  }

  readSync(fd: number, into: ArrayBuffer): number {
    return this.#descriptors.get(fd)?.read(into) ?? -ERRNO.ENOLINK;
  }

  orders(fd: number): Orders<ArrayBuffer> {
    const { connection } = this.link;
    return ordersOf(connection, this.handleOf(fd, connection), (writer, config) =>
      writer.bytes(new Uint8Array(config)),
    );
  }

  /** The number that a relay has for a descriptor, if it is the one that opened it. */
  handleOf(fd: number, connection: Connection): number {
    const descriptor = this.#descriptors.get(fd);
    return descriptor?.connection === connection ? descriptor.handle : NO_HANDLE;
  }

  #add(descriptor: Descriptor): number {
    this.#descriptors.set(++this.#lastFd, descriptor);
    return this.#lastFd;
  }

  #addLine(connection: Connection, handle: number): number {
    const line = new Descriptor(connection, handle);
    connection.edgeListeners.set(handle, (body, result) => line.receive(body, result));
    return this.#add(line);
  }
}
