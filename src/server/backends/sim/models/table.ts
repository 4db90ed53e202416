import type { Match } from "../../../drivers/table.js";
import type { ModelFamily } from "../model.js";
import { ad5272 } from "./ad5272.js";
import { describedModel } from "./described.js";
import { at24, ee1004, spd5118 } from "./eeproms.js";
import { pca953x, pca9552 } from "./expanders.js";
import { generic } from "./generic.js";
import { ina2xx } from "./ina2xx.js";
import { lm75 } from "./lm75.js";
import { ltc430x, pca954x } from "./muxes.js";
import { nvme } from "./nvme.js";
import { pmbus } from "./pmbus.js";
import { describedPmbusModel } from "./pmbus-described.js";
import { jc42, remoteDiode, ts511x } from "./temperature.js";
import { transceiver } from "./transceiver.js";

export const MODELS: readonly ModelFamily[] = [
  ad5272,
  at24,
  ee1004,
  generic,
  ina2xx,
  jc42,
  lm75,
  ltc430x,
  nvme,
  pca953x,
  pca954x,
  pca9552,
  pmbus,
  remoteDiode,
  spd5118,
  transceiver,
  ts511x,
];

const BY_PART = new Map(MODELS.flatMap((family) => family.parts.map((part) => [part, family] as const)));

/** A model that is code comes before a built-in part's description, as it knows more of the chip than its readings. */
export function findModel(match: Match | string): ModelFamily {
  if (typeof match === "string") return BY_PART.get(match) ?? generic;
  const coded = match.isOwn ? undefined : BY_PART.get(match.part);
  return coded ?? modelFromDescription(match);
}

export function modelFromDescription({ driver, part }: Match): ModelFamily {
  const description = driver.description?.(part);
  if (description?.pmbus) return describedPmbusModel(part, { ...description, pmbus: description.pmbus });
  return description ? describedModel(part, description) : generic;
}
