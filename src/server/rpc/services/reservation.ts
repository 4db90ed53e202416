import { ReservationService } from "../../../gen/busway/v1/reservation_pb.js";
import { implement } from "../transport/call.js";

export const reservation = implement(ReservationService, {
  reserve: async (requests, call, replies) => (await call.desk.load()).reserve(requests, call, replies),

  extendReservation: async (request, call) => (await call.desk.load()).extend(request, call),

  async setReservationCleanup(request, call) {
    (await call.desk.load()).setCleanup(request, call);
    return {};
  },
});
