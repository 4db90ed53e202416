/** The server's own transfers with a mux's registers. Each is made once, and a backend can then keep its plan for it. */
import type { Capabilities, Step, Transfer } from "../protocol/backend.js";
import { writeRead } from "../protocol/smbus.js";
import { translate } from "../protocol/translate.js";
import type { ConnectionCheck, Mux, RegisterSwitch } from "../tree/mux.js";
import type { MuxWrite } from "./route.js";

export interface SelectSteps {
  readonly select: Step;
  /** The reads that show whether it was made. */
  readonly checks: readonly { readonly step: Step; readonly check: ConnectionCheck }[];
}

interface Known {
  readonly capabilities: Capabilities;
  readonly channel: number;
  /** By the index of the port, or undefined for none. */
  readonly selections: Map<number | undefined, SelectSteps>;
}

export function selectionOf({ mux, to }: MuxWrite, how: RegisterSwitch): SelectSteps {
  const { port, path } = mux.device;
  const stepOf = (transfer: Transfer): Step => ({
    channel: port.channel,
    via: port.via,
    transfer: translate(port.controller.backend.capabilities, transfer, path).transfer,
    force: false,
  });
  const checks = to && how.checks && port.controller.muxesCanMove ? how.checks(to.index) : [];
  return {
    select: stepOf(writeRead(how.address, how.select(to?.index))),
    checks: checks.map((check) => ({ check, step: stepOf(writeRead(how.address, Uint8Array.of(check.register), 1)) })),
  };
}

export class MuxSteps {
  readonly #known = new WeakMap<Mux, Known>();

  of(write: MuxWrite, how: RegisterSwitch): SelectSteps {
    const { selections } = this.#knownOf(write.mux);
    const index = write.to?.index;
    let selection = selections.get(index);
    if (!selection) {
      selection = selectionOf(write, how);
      selections.set(index, selection);
    }
    return selection;
  }

  /** An adapter can be replaced, and the channels of a kernel mux upstream can get new numbers. */
  #knownOf(mux: Mux): Known {
    const { channel, controller } = mux.device.port;
    const { capabilities } = controller.backend;
    const known = this.#known.get(mux);
    if (known?.capabilities === capabilities && known.channel === channel) return known;
    const fresh = { capabilities, channel, selections: new Map() };
    this.#known.set(mux, fresh);
    return fresh;
  }
}
