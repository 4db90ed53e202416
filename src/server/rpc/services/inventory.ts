import { inventoryKinds, inventoryResults } from "../../../common/inventory.js";
import { printable } from "../../../common/text.js";
import { InventoryService } from "../../../gen/busway/v1/inventory_pb.js";
import { lacks } from "../../devices/use.js";
import { Device } from "../../i2c/tree/tree.js";
import { readableUnder, roundOf } from "../operations/sensors.js";
import { errorFor, implement } from "../transport/call.js";

export const inventory = implement(InventoryService, {
  async readInventory({ path }, call) {
    // The decoders are loaded by the first call, as many servers never get one.
    const { kindOf, takeInventory } = await import("../../devices/inventory.js");
    const devices = readableUnder(call, path);
    const { top, all, byController } = devices;
    if (top instanceof Device && !top.mux && !kindOf(top)) throw lacks(top, "maker, model or serial number to read");
    const rounds = await roundOf(call, devices, () =>
      Promise.all(
        [...byController].map(([controller, group]) => takeInventory(call, call.board.eeproms, controller, group)),
      ),
    );
    const items = new Map(rounds.flat().map((item) => [item.device, item]));
    return {
      items: all
        .flatMap((device) => items.get(device) ?? [])
        .map(({ device, kind, result, plate, error }) => ({
          path: device.path,
          label: device.spec.label ?? "",
          kind: inventoryKinds.value(kind),
          result: inventoryResults.value(result),
          ...Object.fromEntries(Object.entries(plate).map(([field, text]) => [field, printable(text)])),
          ...(error && { error: errorFor(call, error) }),
        })),
    };
  },
});
