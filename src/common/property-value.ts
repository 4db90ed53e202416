import type { MessageInitShape } from "@bufbuild/protobuf";
import type * as pb from "../gen/busway/v1/controller_pb.js";
import { checkRange, invalid } from "./errors.js";
import type { PropertyType } from "./names.js";

/** The value of a controller's property. */
export type PropertyValue = number | string | boolean | readonly string[];

export function typeOf(value: PropertyValue): PropertyType {
  if (typeof value === "number") return "number";
  if (typeof value === "string") return "text";
  return typeof value === "boolean" ? "flag" : "list";
}

export function encodeValue(value: PropertyValue): MessageInitShape<typeof pb.PropertyValueSchema> {
  if (typeof value === "number")
    return { value: { case: "number", value: checkRange("the value", value, 0, 0xffffffff) } };
  if (typeof value === "string") return { value: { case: "text", value } };
  if (typeof value === "boolean") return { value: { case: "flag", value } };
  if (!Array.isArray(value)) throw invalid("a value must be a number, a string, a boolean or an array of strings");
  return { value: { case: "list", value: { names: [...value] } } };
}

export function decodeValue(message: pb.PropertyValue | undefined): PropertyValue | undefined {
  return message?.value.case === "list" ? message.value.value.names : message?.value.value;
}
