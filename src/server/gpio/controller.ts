/**
 * A GPIO controller is a provider with a name. A pin may have a DPIO, which freezes its attributes and
 * is then the only way to use it.
 */
import type { Caller } from "../i2c/lock/caller.js";
import { withSecondTry } from "../i2c/transaction/second-try.js";
import { transact, type Wire } from "../i2c/transaction/transaction.js";
import { checkDeclared } from "../i2c/tree/tree.js";
import type { Dpio } from "./dpio.js";
import type { Pins, Provider } from "./provider.js";

export class Pin {
  readonly target: string;
  dpio: Dpio | undefined;

  constructor(
    readonly controller: GpioController,
    readonly number: number,
    readonly name: string,
  ) {
    this.target = `${controller.name}/${number}`;
  }

  /** For an expander, within one transaction. `toTheEnd` reaches the pins even once the caller has gone. */
  use<T>(caller: Caller, intent: "read" | "write", work: (pins: Pins, toTheEnd: Pins) => Promise<T>): Promise<T> {
    const { provider } = this.controller;
    if (provider.kind === "local")
      return caller.lifetime.ended ? Promise.reject(caller.lifetime.ended) : work(provider.pins, provider.pins);
    return transact(caller, provider.device.port.controller, (transaction) => {
      checkDeclared(provider.device);
      const once = (): Promise<T> =>
        work(provider.pinsOver(transaction, intent), provider.pinsOver(transaction.toTheEnd(), intent));
      return intent === "read" ? withSecondTry(provider.device, once) : once();
    });
  }

  /** As `use`, for one who already has a wire, which may be the one that the pin is on. */
  useFrom<T>(wire: Wire, work: (pins: Pins) => Promise<T>): Promise<T> {
    const { provider } = this.controller;
    const isOnWire = provider.kind === "expander" && provider.device.port.controller === wire.controller;
    return isOnWire ? work(provider.pinsOver(wire, "write")) : this.use(wire.caller, "write", work);
  }

  get outputs(): readonly string[] {
    return this.controller.provider.outputs(this.number);
  }
}

export class GpioController {
  readonly pins: readonly Pin[];

  /** @param names Names to use in place of the provider's own. */
  constructor(
    readonly name: string,
    readonly provider: Provider,
    names: ReadonlyMap<number, string>,
  ) {
    this.pins = provider.pinNames.map((own, number) => new Pin(this, number, names.get(number) ?? own));
  }

  get description(): string {
    return this.provider.kind === "local"
      ? this.provider.description
      : `${this.provider.device.spec.part} at ${this.provider.device.path}`;
  }
}
