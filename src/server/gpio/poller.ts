/** Reads the watched pins of a controller that cannot report their edges: once, however many are watching. */
import { asBuswayError, BuswayError } from "../../common/errors.js";
import { Lifetime } from "../../common/lifetime.js";
import type { Level } from "../../common/names.js";
import { type Caller, serverCaller } from "../i2c/lock/caller.js";
import type { GpioController, Pin } from "./controller.js";
import type { Edge, Pins } from "./provider.js";

const DEFAULT_POLL_MS = 50;
/** Any read of an expander's inputs clears its interrupt, so even one with an interrupt line is polled, slowly. */
const BACKSTOP_MS = 1000;
/** A poll that is this late has left a gap. */
const PATIENCE_MS = 1000;

export interface PinWatcher {
  /** It watches until its caller's lifetime ends. */
  readonly caller: Caller;
  readonly pin: Pin;
  /** With no level if the pin could not be read. */
  sample(level: Level | undefined): void;
}

function isUnsupported(error: unknown): boolean {
  return error instanceof BuswayError && error.reason === "UNSUPPORTED";
}

/** Whether the pin reports its own edges, which then go to the listener until the lifetime ends. */
export async function listenTo(
  pin: Pin,
  lifetime: Lifetime,
  onEdge: (edge: Edge) => void,
  onUnsupported: () => void,
): Promise<boolean> {
  const { provider } = pin.controller;
  if (provider.kind !== "local") return false;
  // A line's lack of edge detection may show only once it has become an input.
  const fail = (error: unknown): void => (isUnsupported(error) ? onUnsupported() : lifetime.end(asBuswayError(error)));
  try {
    lifetime.onEnd(await provider.listen(pin.number, onEdge, fail));
    return true;
  } catch (error) {
    if (isUnsupported(error)) return false;
    throw error;
  }
}

class Poller {
  /** Ends when the last watcher leaves, or the interrupt line fails. */
  readonly lifetime = new Lifetime();
  /** Resolves once no interrupt can be missed. */
  readonly listening: Promise<void>;
  readonly #watchers = new Set<PinWatcher>();
  #hasInterrupt = false;
  #isDue = false;
  #wake = (): void => {};

  constructor(private readonly controller: GpioController) {
    this.lifetime.onEnd((reason) => {
      this.#wake();
      for (const { caller } of this.#watchers) caller.lifetime.end(reason);
    });
    this.listening = this.#listen().catch((error: unknown) => this.lifetime.end(asBuswayError(error)));
    void this.listening.then(() => this.#run());
  }

  add(watcher: PinWatcher): void {
    this.#watchers.add(watcher);
    watcher.caller.lifetime.onEnd((reason) => {
      this.#watchers.delete(watcher);
      if (this.#watchers.size === 0) this.lifetime.end(reason);
    });
  }

  async #listen(): Promise<void> {
    const { provider } = this.controller;
    if (provider.kind !== "expander" || !provider.interrupt) return;
    const onEdge = ({ level }: Edge): void => {
      this.#isDue ||= level === "low";
      if (this.#isDue) this.#wake();
    };
    this.#hasInterrupt = await listenTo(provider.interrupt, this.lifetime, onEdge, () => (this.#hasInterrupt = false));
  }

  async #run(): Promise<void> {
    for (await this.#pause(); !this.lifetime.ended; await this.#pause()) {
      const [first] = this.#watchers;
      const levels = await first?.pin.use(this.#caller(first), "read", (pins) => this.#read(pins)).catch(() => {});
      for (const watcher of this.#watchers) {
        // One that joined during the read may have a pin that was not in it.
        if (!levels || levels.has(watcher.pin.number)) watcher.sample(levels?.get(watcher.pin.number));
      }
    }
  }

  async #pause(): Promise<void> {
    const { provider } = this.controller;
    const pollMs = provider.kind === "expander" ? provider.pollMs : DEFAULT_POLL_MS;
    let timer: NodeJS.Timeout | undefined;
    if (!this.#isDue && !this.lifetime.ended) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        timer = setTimeout(resolve, this.#hasInterrupt ? BACKSTOP_MS : pollMs).unref();
      });
    }
    clearTimeout(timer);
    this.#isDue = false;
  }

  /** The reads come out of a tenant's share of the wire if only it is watching, and otherwise out of the server's. */
  #caller({ caller: first }: PinWatcher): Caller {
    const isShared = [...this.#watchers].some(({ caller }) => caller.identity.tenant !== first.identity.tenant);
    const { identity, maxTurnMs } = isShared ? serverCaller("watching pins") : first;
    const waitUntil = performance.now() + PATIENCE_MS;
    const { hold, reservation } = first;
    return { identity, maxTurnMs, waitUntil, lifetime: this.lifetime, hold, reservation, authorize: undefined };
  }

  async #read(pins: Pins): Promise<Map<number, Level | undefined>> {
    const numbers = [...new Set([...this.#watchers].map(({ pin }) => pin.number))];
    if (pins.inputs) {
      const levels = await pins.inputs(numbers);
      return new Map(numbers.map((number, index) => [number, levels[index]]));
    }
    // Each local line is on its own: one that fails says nothing of the others.
    const read = async (number: number) => [number, await pins.input(number).catch(() => undefined)] as const;
    return new Map(await Promise.all(numbers.map(read)));
  }
}

/** What a watcher is inside that keeps a poller from outside off its expander: a hold, a reservation, or both. */
function scopeOf({ pin, caller: { hold, reservation } }: PinWatcher): string {
  const { provider } = pin.controller;
  if (provider.kind !== "expander") return "";
  return `${hold?.lockOn(provider.device.port.controller) ? hold.id : ""}/${reservation?.id ?? ""}`;
}

export class Pollers {
  /** By scope. */
  readonly #pollers = new Map<GpioController, Map<string, Poller>>();

  /** Resolves once any later change of the pin will be seen. */
  join(watcher: PinWatcher): Promise<void> {
    const { controller } = watcher.pin;
    const scope = scopeOf(watcher);
    const poller = this.#pollers.get(controller)?.get(scope) ?? this.#start(controller, scope);
    poller.add(watcher);
    return poller.listening;
  }

  #start(controller: GpioController, scope: string): Poller {
    const poller = new Poller(controller);
    const pollers = this.#pollers.get(controller) ?? new Map<string, Poller>();
    this.#pollers.set(controller, pollers.set(scope, poller));
    poller.lifetime.onEnd(() => {
      pollers.delete(scope);
      if (pollers.size === 0) this.#pollers.delete(controller);
    });
    return poller;
  }
}
