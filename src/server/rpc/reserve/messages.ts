/** Reservations as one tenant may see them. */
import type { MessageInitShape } from "@bufbuild/protobuf";
import { timestampFromDate } from "@bufbuild/protobuf/wkt";
import { encodeOwner } from "../../../common/error-message.js";
import { holdEndings } from "../../../common/names.js";
import type * as pb from "../../../gen/busway/v1/reservation_pb.js";
import type { Policy } from "../../access/policy.js";
import { Dpio } from "../../gpio/dpio.js";
import type { Controller } from "../../i2c/tree/tree.js";
import type { Reservation, Standing } from "../../reservations/reservation.js";
import type { Ending, Reservations } from "../../reservations/reservations.js";

export function encodeExpiry({ owner: { expires } }: Reservation) {
  return expires && { expires: timestampFromDate(expires) };
}

export function encodeStanding(
  policy: Policy,
  { position, path, holder, reserved }: Standing,
): MessageInitShape<typeof pb.ReservationQueuedSchema> {
  if (!reserved) return { position, path, holder: encodeOwner(policy.owner(holder, { path })) };
  const { exactName } = reserved;
  return {
    position,
    path: policy.seesReserved(exactName) ? path : "",
    holder: encodeOwner(policy.reserver(holder, exactName)),
  };
}

export function encodeGrant(
  policy: Policy,
  reservation: Reservation,
  previous: readonly Ending[],
): MessageInitShape<typeof pb.ReservationGrantedSchema> {
  const { id, token, assets } = reservation;
  return {
    grantId: id,
    token,
    paths: assets.map(({ name }) => name),
    slot: assets.find(({ thing }) => !(thing instanceof Dpio))?.name ?? "",
    ...encodeExpiry(reservation),
    previous: previous.map(({ asset, ending, holder, cleanupFailed }) => ({
      path: policy.seesReserved(asset.exactName) ? asset.name : "",
      ending: holdEndings.value(ending),
      holder: encodeOwner(policy.reserver(holder, asset.exactName)),
      cleanupFailed,
    })),
  };
}

/** Those that have or want something visible on a controller or, with none, on no controller. Owners come first. */
export function listReservations(
  policy: Policy,
  reservations: Reservations,
  controller: Controller | undefined,
): MessageInitShape<typeof pb.ReservationStateSchema>[] {
  const states = reservations.all.flatMap(({ assets, owner, isGranted, standing, isSilent, terms }) => {
    const here = assets.filter((asset) => asset.controller === controller && policy.seesReserved(asset.exactName));
    if (!here[0]) return [];
    return {
      paths: here.map(({ name }) => name),
      owner: encodeOwner(policy.reserver(owner, here[0].exactName)),
      position: isGranted ? 0 : (standing?.position ?? 1),
      silent: isSilent,
      allowSensors: terms.allowSensors,
    };
  });
  return states.sort((a, b) => a.position - b.position);
}
