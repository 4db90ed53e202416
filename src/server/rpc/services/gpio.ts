import type { MessageInitShape } from "@bufbuild/protobuf";
import { decodeValue, encodeValue } from "../../../common/property-value.js";
import { Permission } from "../../../gen/busway/v1/controller_pb.js";
import { GpioService, type PinSchema } from "../../../gen/busway/v1/gpio_pb.js";
import { getAttributes, updateAttributes } from "../../gpio/attributes.js";
import type { Pin } from "../../gpio/controller.js";
import { type Call, implement } from "../transport/call.js";

function encodePin({ target, number, name, dpio }: Pin): MessageInitShape<typeof PinSchema> {
  return { target, number, name, dpio: dpio?.name ?? "" };
}

/** Force can disconnect a bus that other tenants use, so it takes `admin`, as it does for a transfer. */
export function usablePin({ board, policy }: Call, target: string, force: boolean): Pin {
  const pin = board.gpio.findPin(policy, target);
  if (force) policy.require("admin", pin);
  pin.checkPad(force);
  return pin;
}

export const gpio = implement(GpioService, {
  listPins: ({ controller: wanted }, { board, policy }) => ({
    controllers: (wanted ? [board.gpio.findController(policy, wanted)] : board.gpio.visibleControllers(policy)).map(
      ({ name, description, provider, pins }) => ({
        name,
        provider: description,
        device: provider.kind === "expander" ? provider.device.path : "",
        pins: pins.filter((pin) => policy.seesPin(pin)).map(encodePin),
      }),
    ),
  }),

  async getPin({ target, force }, call) {
    const pin = usablePin(call, target, force);
    const attributes = (await getAttributes(call, pin)).map(({ name, value, writable, possible }) => ({
      name,
      protection: writable ? Permission.READ_WRITE : Permission.READ_ONLY,
      value: encodeValue(value),
      possibleValues: possible.map(encodeValue),
    }));
    return { pin: encodePin(pin), attributes };
  },

  async updatePin({ target, attributes, force }, call) {
    const pin = usablePin(call, target, force);
    await updateAttributes(
      call,
      pin,
      Object.entries(attributes).map(([name, value]) => [name, decodeValue(value)]),
    );
    return { pin: encodePin(pin) };
  },
});
