/** The SDK's types, and those of the command's topics and calls, as they arrive. */
import type { CALLS } from "../../cli/web/calls.js";
import type { Json } from "../../cli/web/protocol.js";
import type { TOPICS } from "../../cli/web/topics.js";
import type * as sdk from "../../client/index.js";

export type { Failure } from "../../cli/web/protocol.js";

export type CallName = keyof typeof CALLS;
export type CallInput<Name extends CallName> = NonNullable<(typeof CALLS)[Name]["input"]>;
export type CallResult<Name extends CallName> = Json<Awaited<ReturnType<(typeof CALLS)[Name]>>>;

export type TopicName = keyof typeof TOPICS;
export type TopicInput<Name extends TopicName> = NonNullable<(typeof TOPICS)[Name]["input"]>;
export type TopicValue<Name extends TopicName> =
  ReturnType<(typeof TOPICS)[Name]> extends AsyncIterable<infer Value> ? Json<Value> : never;

export type AddressMapEntry = Json<sdk.AddressMapEntry>;
export type Control = Json<sdk.Control>;
export type ControllerInfo = Json<sdk.ControllerInfo>;
export type DeviceInfo = Json<sdk.DeviceInfo>;
export type Health = Json<sdk.Health>;
export type InventoryItem = Json<sdk.InventoryItem>;
export type LockOwner = Json<sdk.LockOwner>;
export type LockState = Json<sdk.LockState>;
export type PortInfo = Json<sdk.PortInfo>;
export type Problem = Json<sdk.Problem>;
export type Reading = Json<sdk.Reading>;
export type Rights = Json<sdk.Rights>;
export type ScanEntry = Json<sdk.ScanEntry>;
export type TransferRecord = Json<sdk.TransferRecord>;
