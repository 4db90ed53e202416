/** One line. We keep it from other processes only while we drive it, or while it is retained or listened to. */
import type { Level } from "../../../../common/names.js";
import { type Attribute, commonAttributes, OUTPUTS } from "../../../gpio/provider.js";
import type { LineChoreStep, Orders } from "../../../i2c/protocol/orders.js";
import type { KeptChip } from "./chip.js";
import { EdgeFeed, type LineListener } from "./edges.js";
import { LineRequest } from "./request.js";
import { packConfig } from "./structs.js";

/** Runs the work once all that was given before it has ended. */
export type InTurn = <T>(work: () => Promise<T>) => Promise<T>;

interface Grant {
  readonly request: LineRequest;
  readonly edges: EdgeFeed;
}

function configOf(output: string): ArrayBuffer {
  return packConfig(output === "low" || output === "high" ? output : "input");
}

export class GpioLine {
  /** For a line at the far end of a link. A timed order is only for one that is retained. */
  readonly orders: Orders<string> = {
    leave: async (output) => {
      this.standingOutput = output;
      await this.relayOrders?.leave(output === undefined ? undefined : configOf(output));
    },
    time: async (output, afterMs) =>
      this.relayOrders?.time(output === undefined ? undefined : configOf(output), afterMs),
  };
  private standingOutput: string | undefined;
  private grant: Grant | undefined;
  private driving = false;
  private readonly retainers = new Set<symbol>();

  constructor(
    private readonly chip: KeptChip,
    private readonly number: number,
    private readonly inTurn: InTurn,
  ) {}

  attributes(): Promise<Attribute[]> {
    return this.use(async ({ request }) => {
      const level = await request.level();
      // The kernel offers one value for a line, so an output's level is whatever is on the pin.
      return commonAttributes(level, (await request.isOutput()) ? level : "disabled", OUTPUTS);
    });
  }

  input(): Promise<Level> {
    return this.use(({ request }) => request.level());
  }

  setOutput(output: (typeof OUTPUTS)[number]): Promise<void> {
    return this.use(async ({ request, edges }) => {
      // Configuring it again would turn edge detection off for a moment.
      if (output === "disabled" && !this.driving && edges.wanted && !(await request.isOutput())) return;
      try {
        await request.configure(output === "disabled" ? "input" : output);
        this.driving = output !== "disabled";
      } finally {
        await edges.afterUpdate();
      }
    });
  }

  retain(): Promise<() => void> {
    return this.use(async () => {
      const retainer = Symbol();
      this.retainers.add(retainer);
      return () => {
        this.retainers.delete(retainer);
        this.tidySoon();
      };
    });
  }

  listen(listener: LineListener): Promise<() => void> {
    return this.use(async ({ edges }) => {
      await edges.add(listener);
      return () => {
        edges.remove(listener);
        this.tidySoon();
      };
    });
  }

  choreStep(output: string): LineChoreStep | undefined {
    return this.grant && { kind: "line", fd: this.grant.request.fd, config: configOf(output) };
  }

  /** The link has failed, and the request has gone with it. */
  lose(reason: unknown): void {
    const { grant } = this;
    this.grant = undefined;
    grant?.edges.fail(reason);
  }

  async takeAgain(): Promise<void> {
    if (!this.grant && (this.driving || this.retainers.size > 0)) await this.use(async () => {});
  }

  /** Lets go whoever wants it. The caller must have the turn. */
  async release(): Promise<void> {
    const { grant } = this;
    this.grant = undefined;
    grant?.edges.stop();
    await grant?.request.close();
  }

  private get relayOrders(): Orders<ArrayBuffer> | undefined {
    const request = this.grant?.request;
    return request?.chip.kernel.orders?.(request.fd);
  }

  private use<T>(work: (grant: Grant) => Promise<T>): Promise<T> {
    return this.inTurn(async () => {
      if (!this.grant) {
        const request = await LineRequest.open(await this.chip.get(), this.number);
        this.chip.checkLink();
        this.grant = { request, edges: new EdgeFeed(request, () => this.tidySoon()) };
        if (this.standingOutput) void this.orders.leave(this.standingOutput);
      }
      try {
        return await work(this.grant);
      } finally {
        await this.tidy();
      }
    });
  }

  private async tidy(): Promise<void> {
    if (this.driving || this.retainers.size > 0 || this.grant?.edges.wanted) await this.grant?.edges.rest();
    else await this.release();
  }

  private tidySoon(): void {
    // A turn is refused only once the chip is closed, and that has let go of everything.
    this.inTurn(() => this.tidy()).catch(() => {});
  }
}
