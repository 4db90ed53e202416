/** All that the page can ask for once. The server judges each by the operator's grants. */
import * as v from "valibot";
import { handler } from "./handler.js";
import { readRegisters, writeRegister } from "./registers.js";

const path = v.string();

export const CALLS = {
  addresses: handler({ path }, (client, input, options) => client.addresses(input.path, options)),
  controls: handler({ path }, (client, input, options) => client.controls(input.path, options)),
  inventory: handler({ path }, (client, input, options) => client.inventory(input.path, options)),
  readRegisters,
  scan: handler({ path }, (client, input, options) => client.scan(input.path, options)),

  // What changes something is not cancelled when the page goes away, which could leave it half done.
  breakLock: handler({ grantId: v.string() }, (client, { grantId }) =>
    client.breakLock(grantId, { reason: "from busway web" }),
  ),
  retryPort: handler({ path }, (client, input) => client.retryPort(input.path)),
  runControl: handler(
    { path, name: v.string(), values: v.record(v.string(), v.union([v.string(), v.number()])) },
    (client, input) => client.runControl(input.path, input.name, input.values),
  ),
  writeRegister,
};
