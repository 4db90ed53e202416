import { checkRange, invalid } from "../../../common/errors.js";
import { addressSources, addressUses, scanProbes, scanResults } from "../../../common/names.js";
import { AddressService } from "../../../gen/busway/v1/address_pb.js";
import { scan } from "../../i2c/scan.js";
import { transact } from "../../i2c/transaction/transaction.js";
import { addressMap, holdersOf, placeOf, sourceOf } from "../../i2c/tree/addresses.js";
import { asTarget, resolve, resolvePort } from "../../i2c/tree/resolve.js";
import { errorFor, implement } from "../transport/call.js";
import { decodeDeclaration, encodeAddress, encodeClaim, encodeDevice } from "./tree-messages.js";

export const address = implement(AddressService, {
  getAddressMap({ path }, { policy }) {
    const port = resolvePort(policy, path);
    return {
      path: port.path,
      entries: addressMap(port).flatMap(({ address, use, holders }) => {
        const visible = holders.filter((holder) => policy.sees(holder));
        const [first] = visible;
        if (!first) return [];
        return {
          address: encodeAddress(address),
          use: addressUses.value(use),
          count: visible.length,
          device: use === "local" || use === "upstream" ? first.path : "",
          driver: use === "shared" ? (first.spec.driver ?? "") : "",
        };
      }),
    };
  },

  getAddressHolders({ path }, { policy }) {
    const { port, address } = asTarget(resolve(policy, path), path);
    return {
      holders: holdersOf(port, address)
        .filter((holder) => policy.sees(holder))
        .map((holder) => ({
          device: encodeDevice(policy, holder),
          use: addressUses.value(placeOf(holder, port)),
          source: addressSources.value(sourceOf(holder, address)),
        })),
    };
  },

  checkPlacement({ path, declaration }, call) {
    const { board, policy } = call;
    const candidate = board.requested(policy, path, decodeDeclaration(declaration));
    const { device } = candidate;
    const obstacles = board.obstacles(candidate);
    return {
      fits: obstacles.length === 0,
      addresses: device.spec.claims.map(encodeClaim),
      obstacles: obstacles.map((obstacle) => errorFor(call, obstacle)),
    };
  },

  scan(request, call) {
    const { policy } = call;
    const first = checkRange("the first address", request.first ?? 0, 0, 0x7f);
    const last = checkRange("the last address", request.last ?? 0x7f, first, 0x7f);
    const probe = scanProbes.name(request.probe);
    if (!probe && request.probe !== 0) throw invalid(`${request.probe} is not a kind of probe`, request.path);
    return transact(call, resolvePort(policy, request.path).controller, async (transaction) => {
      const port = resolvePort(policy, request.path);
      const { entries, everythingAnswers } = await scan(transaction, port, {
        first,
        last,
        probe,
        allowReserved: request.allowReserved,
      });
      return {
        path: port.path,
        everythingAnswers,
        entries: entries.map(({ address, result, upstream, device, error }) => ({
          address,
          result: scanResults.value(result),
          upstream,
          device: device && policy.sees(device) ? device.path : "",
          ...(error && { error: errorFor(call, error) }),
        })),
      };
    });
  },
});
