/** What was worked out for a tenant's earlier requests, kept until the tree or the tenant's grants change. */
import type { Policy } from "../../access/policy.js";
import type { Gauge } from "../../devices/gauges.js";
import type { DeviceSet } from "../../devices/order.js";
import type { Capabilities } from "../../i2c/protocol/backend.js";
import type { Node } from "../../i2c/tree/resolve.js";
import type { Admitted } from "../../i2c/wire/admit.js";

/** A client chooses the keys, so the longest is limited as their number is. */
const LONGEST_KEY = 128;

export class Memo<Value> {
  readonly #values = new Map<string, Value>();
  #version = -1;
  #grants: Policy["grants"];

  /** @param most When there are this many, all are dropped. */
  constructor(
    private readonly policy: Policy,
    private readonly most: number,
  ) {}

  get(key: string): Value | undefined {
    const { tree, grants } = this.policy;
    if (tree.version === this.#version && grants === this.#grants) return this.#values.get(key);
    this.#values.clear();
    this.#version = tree.version;
    this.#grants = grants;
    return undefined;
  }

  /** Only straight after a `get` that found nothing of use. */
  set(key: string, value: Value): Value {
    if (this.#values.size >= this.most) this.#values.clear();
    if (key.length <= LONGEST_KEY) this.#values.set(key, value);
    return value;
  }
}

/** The devices under a path that a tenant may read. */
export interface ReadableDevices extends DeviceSet {
  /** What the path names or, for the empty path, the first controller. */
  readonly top: Node | undefined;
  /** What the path names or, for the empty path, every controller. */
  readonly scope: readonly Node[];
  /** The one sensor that the path names, if it is an alias. */
  readonly only: Gauge | undefined;
}

export class Memos {
  /** Single SMBus reads. */
  readonly reads: Memo<{ readonly list: readonly Admitted[]; readonly capabilities: Capabilities }>;
  readonly scopes: Memo<ReadableDevices>;

  constructor(policy: Policy) {
    this.reads = new Memo(policy, 256);
    this.scopes = new Memo(policy, 32);
  }
}
