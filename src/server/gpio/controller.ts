/**
 * A GPIO controller is a provider with a name. A pin may have a DPIO, which freezes its attributes and
 * is then the only way to use it.
 */
import { BuswayError } from "../../common/errors.js";
import type { Caller } from "../i2c/lock/caller.js";
import { withSecondTry } from "../i2c/transaction/second-try.js";
import { transact, transactToChange, type Wire } from "../i2c/transaction/transaction.js";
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
    /** The board file names it, and so vouches that it is a GPIO. */
    private readonly isDeclared: boolean,
  ) {
    this.target = `${controller.name}/${number}`;
  }

  /** Refuses a client's use of a pin whose pad may be an I2C bus's or a UART's. One with a DPIO is a GPIO already. */
  checkPad(force: boolean): void {
    const { name, provider } = this.controller;
    if (force || this.isDeclared || this.dpio || provider.kind !== "local" || !provider.mayTakePad?.(this.number))
      return;
    const why = "even reading it may take its pad from another function, such as an I2C bus, until the next boot";
    const advice = `name it under "pins" in the board file, give ${name} "allow-unnamed: true", or get, set or define it with force`;
    throw new BuswayError("PIN_UNNAMED", `${this.target} is not named as a GPIO, and ${why}: ${advice}`, {
      path: this.target,
    });
  }

  /** For an expander, within one transaction. `toTheEnd` reaches the pins even once the caller has gone. */
  use<T>(caller: Caller, intent: "read" | "write", work: (pins: Pins, toTheEnd: Pins) => Promise<T>): Promise<T> {
    const { provider } = this.controller;
    if (provider.kind === "local")
      return caller.lifetime.ended ? Promise.reject(caller.lifetime.ended) : work(provider.pins, provider.pins);
    const take = intent === "write" ? transactToChange : transact;
    const { controller } = provider.device.port;
    return take(caller, controller, (transaction) => {
      checkDeclared(provider.device);
      // The pin may have been reserved during the wait, without its expander.
      if (intent === "write") controller.tree.fence.keeper?.checkUse(caller, this, intent);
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
    this.pins = provider.pinNames.map(
      (own, number) => new Pin(this, number, names.get(number) ?? own, names.has(number)),
    );
  }

  get description(): string {
    return this.provider.kind === "local"
      ? this.provider.description
      : `${this.provider.device.spec.part} at ${this.provider.device.path}`;
  }
}
