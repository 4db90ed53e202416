import { decodeFields, encodeFields } from "../../../common/control-value.js";
import { checkResults, propertyTypes, sensorKinds } from "../../../common/names.js";
import { DriverService } from "../../../gen/busway/v1/driver_pb.js";
import { checkDevices } from "../../devices/check.js";
import { controlsOf, findControl, runControl } from "../../devices/control.js";
import { aboutPart } from "../../drivers/about.js";
import { resolveDevice } from "../../i2c/tree/resolve.js";
import { readableUnder, roundOf } from "../operations/sensors.js";
import { errorFor, implement } from "../transport/call.js";

export const driver = implement(DriverService, {
  listControls: ({ path }, { policy }) => ({
    controls: controlsOf(resolveDevice(policy, path)).map(({ name, description, writes, arguments: list }) => ({
      name,
      description,
      writes,
      arguments: list.map((argument) => ({
        name: argument.name,
        description: argument.description,
        required: argument.required,
        type: propertyTypes.value(argument.type),
        ...(argument.type === "text" ? { choices: [...argument.choices] } : { min: argument.min, max: argument.max }),
      })),
    })),
  }),

  listParts: ({ name }, { board: { catalogue } }) => ({
    parts: (name ? [catalogue.named(name)] : catalogue.all).map(aboutPart).map((part) => ({
      ...part,
      readings: part.readings.map((reading) => ({ name: reading.name, kind: sensorKinds.value(reading.kind) })),
      keys: part.keys.map(({ default: defaultValue = "", ...key }) => ({ ...key, defaultValue })),
      controls: [...part.controls],
    })),
  }),

  async runControl(request, call) {
    const device = resolveDevice(call.policy, request.path);
    return {
      results: encodeFields(
        await runControl(call, device, findControl(device, request.name), decodeFields(request.arguments)),
      ),
    };
  },

  async checkDevices({ path }, call) {
    const { policy } = call;
    const devices = readableUnder(call, path);
    const rounds = await roundOf(call, devices, () =>
      Promise.all([...devices.byController].map(([controller, group]) => checkDevices(call, controller, group))),
    );
    const checks = new Map(rounds.flat().map((check) => [check.device, check]));
    return {
      checks: devices.all
        .flatMap((device) => checks.get(device) ?? [])
        .map(({ device: { path, spec }, result, required, detail, error }) => ({
          path,
          part: spec.part,
          label: spec.label ?? "",
          result: checkResults.value(result),
          required,
          detail: error && policy.redact(error) !== error ? policy.redact(error).message : detail,
          ...(error && result !== "off" && { error: errorFor(call, error) }),
        })),
    };
  },
});
