/** gRPC's standard health service. The empty name stands for the whole server. */
import type { DescService } from "@bufbuild/protobuf";
import { BuswayError } from "../../../common/errors.js";
import { quote } from "../../../common/text.js";
import { Health, HealthCheckResponse_ServingStatus as Status } from "../../../gen/grpc/health/v1/health_pb.js";
import { type Implementation, implement, untilEnd } from "../transport/call.js";

export function health(services: readonly DescService[]): Implementation {
  const known = ["", ...services.map(({ typeName }) => typeName)];
  return implement(Health, {
    check({ service }) {
      if (known.includes(service)) return { status: Status.SERVING };
      throw new BuswayError("NOT_FOUND", `there is no service called ${quote(service)}`);
    },
    list: () => ({ statuses: Object.fromEntries(known.map((name) => [name, { status: Status.SERVING }])) }),
    // The status holds until shutdown, which changes it and then ends the stream as UNAVAILABLE.
    watch({ service }, call, replies) {
      if (!known.includes(service)) {
        replies.send({ status: Status.SERVICE_UNKNOWN });
        return untilEnd(call);
      }
      replies.send({ status: Status.SERVING });
      return untilEnd(
        call,
        call.stopping.onEnd(() => replies.send({ status: Status.NOT_SERVING })),
      );
    },
  });
}
