/** What drivers offer, and what they find, as plain objects. */
import type { ControlDescription as Control, ControlArgument } from "../../common/control.js";
import { decodeError } from "../../common/error-message.js";
import type { BuswayError } from "../../common/errors.js";
import { type CheckResult, checkResults, propertyTypes, sensorKinds } from "../../common/names.js";
import type { PartInfo } from "../../common/part.js";
import type * as pb from "../../gen/busway/v1/driver_pb.js";

export type { Control, ControlArgument };

/** Whether a declared device was found. */
export interface DeviceCheck {
  /** The device's path. */
  readonly path: string;
  /** The part that it is declared as. */
  readonly part: string;
  /** Its label, if it has one. */
  readonly label?: string;
  /** What was found. */
  readonly result: CheckResult;
  /** False if it is optional, or behind an optional mux that is absent. */
  readonly required: boolean;
  /** What was seen, for people. */
  readonly detail: string;
  /** Why the check failed, if it did. */
  readonly error?: BuswayError;
}

export function decodeControl({ name, description, writes, arguments: list }: pb.Control): Control {
  return {
    name,
    description,
    writes,
    arguments: list.map(({ name, description, required, type, min, max, choices }) =>
      propertyTypes.name(type) === "number"
        ? { name, description, required, type: "number", min, max }
        : { name, description, required, type: "text", choices },
    ),
  };
}

export function decodePart(part: pb.Part): PartInfo {
  const { name, driver, description, own, controls, eepromBytes, muxPorts, gpioPins } = part;
  return {
    name,
    driver,
    description,
    own,
    readings: part.readings.flatMap((reading) => {
      const kind = sensorKinds.name(reading.kind);
      return kind ? { name: reading.name, kind } : [];
    }),
    keys: part.keys.map((key) => ({
      name: key.name,
      description: key.description,
      required: key.required,
      ...(key.defaultValue && { default: key.defaultValue }),
    })),
    controls,
    ...(eepromBytes && { eepromBytes }),
    ...(muxPorts && { muxPorts }),
    ...(gpioPins && { gpioPins }),
  };
}

export function decodeCheck({ path, part, label, result, required, detail, error }: pb.DeviceCheck): DeviceCheck {
  return {
    path,
    part,
    ...(label && { label }),
    result: checkResults.name(result) ?? "failed",
    required,
    detail,
    ...(error && { error: decodeError(error) }),
  };
}
