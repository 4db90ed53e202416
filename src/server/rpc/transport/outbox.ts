/** Sends a stream's replies, and counts them against the tenant until they have left. */
import type { DescMessage, MessageInitShape } from "@bufbuild/protobuf";
import { asBuswayError, overLimit } from "../../../common/errors.js";
import { serializer } from "../../../common/grpc.js";
import type { Lifetime } from "../../../common/lifetime.js";
import { LIMITS } from "../../../common/limits.js";
import type { Replies } from "./call.js";
import type { RawCall } from "./raw-call.js";
import type { Tab } from "./tab.js";

/** An empty message takes memory too. */
const MESSAGE_OVERHEAD = 128;

export class Outbox implements Replies<DescMessage> {
  readonly #encode: (message: MessageInitShape<DescMessage>) => Buffer;
  #unsentBytes = 0;
  #onFlushed: (() => void)[] = [];

  constructor(
    private readonly raw: RawCall,
    schema: DescMessage,
    private readonly lifetime: Lifetime,
    private readonly tab: Tab,
  ) {
    this.#encode = serializer(schema);
  }

  send(message: MessageInitShape<DescMessage>): void {
    if (this.lifetime.ended) return;
    try {
      if (this.#unsentBytes > LIMITS.streamBytes)
        throw overLimit("replies left unread on a stream", `${LIMITS.streamBytes} bytes`);
      const bytes = this.#encode(message);
      const cost = bytes.length + MESSAGE_OVERHEAD;
      this.tab.take(cost);
      this.#unsentBytes += cost;
      this.raw.write(bytes, () => this.#sent(cost));
    } catch (error) {
      this.lifetime.end(asBuswayError(error));
    }
  }

  flushed(): Promise<void> {
    return new Promise((resolve, reject) => {
      const forget = this.lifetime.onEnd(reject);
      const done = (): void => resolve(forget());
      if (this.#unsentBytes === 0) done();
      else this.#onFlushed.push(done);
    });
  }

  #sent(cost: number): void {
    this.tab.give(cost);
    this.#unsentBytes -= cost;
    if (this.#unsentBytes === 0 && this.#onFlushed.length > 0) for (const done of this.#onFlushed.splice(0)) done();
  }
}
