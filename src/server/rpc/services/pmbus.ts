import type { MessageInitShape } from "@bufbuild/protobuf";
import { PmbusService, type PmbusValueSchema } from "../../../gen/busway/v1/pmbus_pb.js";
import type { Value } from "../../drivers/pmbus/by-name/read.js";
import { resolveDevice } from "../../i2c/tree/resolve.js";
import { type Call, errorFor, implement } from "../transport/call.js";

function encode(call: Call, { error, flags = [], ...rest }: Value): MessageInitShape<typeof PmbusValueSchema> {
  return { ...rest, flags: [...flags], ...(error && { error: errorFor(call, error) }) };
}

/** The table of commands is loaded by the first call, as most servers never get one. */
export const pmbus = implement(PmbusService, {
  async readPmbus({ path, command, page }, call) {
    const device = resolveDevice(call.policy, path);
    const { readPmbus } = await import("../../devices/pmbus.js");
    return { values: (await readPmbus(call, device, command, page)).map((value) => encode(call, value)) };
  },

  async writePmbus({ path, command, page, value: { value: given }, yes }, call) {
    const device = resolveDevice(call.policy, path);
    const { writePmbus } = await import("../../devices/pmbus.js");
    const request = { command, page, value: given, yes };
    const { value, previous } = await writePmbus(call, device, request, (code) =>
      call.policy.requireCommand(device, code),
    );
    return { ...(value && { value: encode(call, value) }), ...(previous && { previous: encode(call, previous) }) };
  },
});
