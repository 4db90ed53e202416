import { HealthService } from "../../../gen/busway/v1/health_pb.js";
import { implement } from "../transport/call.js";

export const boardHealth = implement(HealthService, {
  getHealth: async (request, call) => (await import("../health/report.js")).getHealth(request, call),
  watchEvents: async (request, call, replies) =>
    (await import("../health/events.js")).watchEvents(request, call, replies),
});
