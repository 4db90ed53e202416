/** Asks devices what they are. */
import { readFru } from "../../common/decode/fru.js";
import type { Verdict } from "../../common/decode/image.js";
import { fruNameplate, SPD_NAMEPLATE_BYTES, spdNameplate } from "../../common/decode/nameplates.js";
import { SPD } from "../../common/decode/signatures.js";
import { decodeSpd } from "../../common/decode/spd.js";
import { asBuswayError, BuswayError } from "../../common/errors.js";
import type { InventoryKind, InventoryResult, Nameplate } from "../../common/inventory.js";
import { bindingOf } from "../drivers/driver.js";
import type { Caller } from "../i2c/lock/caller.js";
import type { Controller, Device } from "../i2c/tree/tree.js";
import { isExcusedAbsence, staysSilent } from "./absence.js";
import { type Eeproms, memoryOf } from "./eeprom.js";
import { visitingOrder } from "./order.js";
import { round, useDevice } from "./use.js";

interface Finding {
  readonly kind: InventoryKind;
  readonly result: InventoryResult;
  readonly plate: Nameplate;
  readonly error?: BuswayError;
}

export interface Item extends Finding {
  readonly device: Device;
}

/** Undefined if it has no place in an inventory. Any memory may hold a FRU's data. */
export function kindOf(device: Device): InventoryKind | undefined {
  const { inventory, memory } = bindingOf(device);
  return inventory?.kind ?? (memory && "fru");
}

function judge({ path }: Device, kind: InventoryKind, plate: Nameplate, verdict?: Verdict): Finding {
  const { status = "ok", problems = [] } = verdict ?? {};
  const details = problems.map(({ where, message }) => `${where}: ${message}`).join("; ");
  const finding = (result: InventoryResult, reason: "DEVICE_FAULT" | "UNSUPPORTED", why: string): Finding => ({
    kind,
    result,
    plate,
    error: new BuswayError(reason, `${path}: ${why}`, { path, wireTouched: true }),
  });
  if (status === "corrupt" || status === "cut-off")
    return finding("failed", "DEVICE_FAULT", `its data is ${status.replace("-", " ")} (${details})`);
  if (Object.keys(plate).length > 0) return { kind, result: "identified", plate };
  if (status === "blank") return finding("unidentified", "UNSUPPORTED", "it is blank");
  const why = status === "ok" ? "it gives no maker, model or serial number" : `its data is not understood (${details})`;
  return finding("unidentified", "UNSUPPORTED", why);
}

async function fromMemory(caller: Caller, eeproms: Eeproms, device: Device, kind: InventoryKind): Promise<Finding> {
  const { size } = memoryOf(device);
  const read = (offset: number, length: number) => eeproms.read(caller, device, offset, length, () => {});
  if (kind === "fru") {
    const fru = await readFru({ read }, size);
    // A DDR3 module's SPD is in a plain EEPROM.
    if (fru.otherFormat !== SPD) return judge(device, kind, fruNameplate(fru), fru);
  }
  const image = await read(0, Math.min(size, SPD_NAMEPLATE_BYTES));
  const spd = decodeSpd(image);
  return judge(device, "memory", spdNameplate(spd, image), spd);
}

async function identify(caller: Caller, eeproms: Eeproms, device: Device, kind: InventoryKind): Promise<Finding> {
  const read = bindingOf(device).inventory?.read;
  try {
    if (read) return judge(device, kind, await useDevice(caller, device, "read", read));
    return await fromMemory(caller, eeproms, device, kind);
  } catch (thrown) {
    const error = asBuswayError(thrown);
    if (error.reason === "POWERED_OFF") return { kind, result: "off", plate: {}, error };
    const isAbsent =
      isExcusedAbsence(device, error) && (error.reason !== "ADDRESS_NACK" || (await staysSilent(caller, device)));
    return { kind, result: isAbsent ? "absent" : "failed", plate: {}, error };
  }
}

/** An item for each of the devices that has a kind. Each takes turns of its own, so that others get the bus between. */
export function takeInventory(
  outer: Caller,
  eeproms: Eeproms,
  controller: Controller,
  devices: readonly Device[],
): Promise<Item[]> {
  return round(outer, async (caller, note) => {
    const items: Item[] = [];
    for (const device of visitingOrder(controller, devices)) {
      const kind = kindOf(device);
      if (!kind) continue;
      const finding = await identify(caller, eeproms, device, kind);
      note(finding.error);
      items.push({ ...finding, device });
    }
    return items;
  });
}
