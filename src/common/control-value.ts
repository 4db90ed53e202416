import type { MessageInitShape } from "@bufbuild/protobuf";
import type * as pb from "../gen/busway/v1/driver_pb.js";
import { invalid } from "./errors.js";

/** An argument or a result of a device's control. */
export type ControlValue = number | string | boolean | readonly string[];

function encode(value: ControlValue): NonNullable<MessageInitShape<typeof pb.ControlValueSchema>["value"]> {
  if (typeof value === "boolean") return { case: "flag", value };
  if (typeof value === "string") return { case: "text", value };
  if (typeof value === "number") return { case: "number", value };
  if (!Array.isArray(value)) throw invalid("a control's argument must be a number or a string");
  return { case: "list", value: { names: [...value] } };
}

export function encodeFields(
  values: Readonly<Record<string, ControlValue>>,
): MessageInitShape<typeof pb.ControlFieldSchema>[] {
  return Object.entries(values).map(([name, value]) => ({ name, value: { value: encode(value) } }));
}

export function decodeFields(fields: readonly pb.ControlField[]): [string, ControlValue][] {
  return fields.map(({ name, value }) => [
    name,
    value?.value.case === "list" ? value.value.value.names : (value?.value.value ?? ""),
  ]);
}
