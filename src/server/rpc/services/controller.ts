import type { MessageInitShape } from "@bufbuild/protobuf";
import { invalid } from "../../../common/errors.js";
import { propertyTypes } from "../../../common/names.js";
import { decodeValue, encodeValue, typeOf } from "../../../common/property-value.js";
import { ControllerService, Permission, type PropertySchema } from "../../../gen/busway/v1/controller_pb.js";
import { findProperty, type Property, propertiesOf } from "../../i2c/properties.js";
import { controllerOf, resolve } from "../../i2c/tree/resolve.js";
import { implement } from "../transport/call.js";

function encodeProperty({
  name,
  value,
  defaultValue,
  possible,
  description,
  set,
}: Property): MessageInitShape<typeof PropertySchema> {
  return {
    name,
    // Only the speed can be unknown.
    type: propertyTypes.value(typeOf(value ?? 0)),
    permission: set ? Permission.READ_WRITE : Permission.READ_ONLY,
    ...(value !== undefined && { value: encodeValue(value) }),
    ...(defaultValue !== undefined && { defaultValue: encodeValue(defaultValue) }),
    possibleValues: possible.map(encodeValue),
    description,
  };
}

export const controller = implement(ControllerService, {
  listProperties: ({ path }, { policy }) => ({
    properties: propertiesOf(controllerOf(resolve(policy, path))).map(encodeProperty),
  }),

  async setProperty(request, call) {
    const target = controllerOf(resolve(call.policy, request.path));
    const value = decodeValue(request.value);
    if (value === undefined) throw invalid("the request has no value", request.path);
    await call.board.setProperty(call, target, request.name, value);
    return { property: encodeProperty(findProperty(target, request.name)) };
  },
});
