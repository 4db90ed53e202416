import { timestampNow } from "@bufbuild/protobuf/wkt";
import { LIMITS } from "../../../common/limits.js";
import { VERSION } from "../../../common/version.js";
import { ServerService } from "../../../gen/busway/v1/server_pb.js";
import { implement } from "../transport/call.js";

export const info = implement(ServerService, {
  getServerInfo: (_, { settings, identity }) => ({
    version: VERSION,
    tenant: identity.tenant,
    time: timestampNow(),
    limits: { ...LIMITS, ...settings, batchWireMs: Math.min(settings.batchWireMs, settings.holdCeilingMs) },
  }),
});
