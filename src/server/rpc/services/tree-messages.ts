import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { timestampFromDate, timestampFromMs } from "@bufbuild/protobuf/wkt";
import { type Address, addressValue, isTenBit } from "../../../common/address.js";
import { invalid } from "../../../common/errors.js";
import { addressSources, controllerTypes, muxStates } from "../../../common/names.js";
import { quote } from "../../../common/text.js";
import type * as pb from "../../../gen/busway/v1/tree_pb.js";
import { TreeSchema } from "../../../gen/busway/v1/tree_pb.js";
import { bindingOf } from "../../drivers/driver.js";
import { controllerType } from "../../i2c/properties.js";
import { controllerOf, type Node, type View } from "../../i2c/tree/resolve.js";
import { type Claim, Device, type Port, walk } from "../../i2c/tree/tree.js";
import { appendInPieces } from "../transport/pieces.js";

export function encodeAddress(address: Address): MessageInitShape<typeof pb.AddressSchema> {
  return { value: addressValue(address), tenBit: isTenBit(address) };
}

export function preciseTime(ms: number): { seconds: bigint; nanos: number } {
  return { seconds: BigInt(Math.floor(ms / 1000)), nanos: Math.floor((ms % 1000) * 1e6) };
}

export function encodeClaim({ address, source }: Claim): MessageInitShape<typeof pb.DeviceAddressSchema> {
  return { address: encodeAddress(address), source: addressSources.value(source) };
}

function visiblePaths(policy: View, ports: readonly Port[]): string[] {
  return ports.filter((port) => policy.sees(port)).map(({ path }) => path);
}

export function encodeDevice(policy: View, device: Device): MessageInitShape<typeof pb.DeviceSchema> {
  const { path, port, spec, mux } = device;
  const { sensors, memory, kernelDriver = "" } = bindingOf(device);
  return {
    path,
    port: port.path,
    part: spec.part,
    label: spec.label ?? "",
    driver: spec.driver ?? "",
    addresses: spec.claims.map(encodeClaim),
    compatible: [...spec.compatible],
    pec: spec.pec,
    optional: spec.optional,
    kernelDriver,
    hasSensors: sensors !== undefined,
    eepromBytes: memory?.size ?? 0,
    ...(mux && {
      mux: {
        ports: visiblePaths(policy, mux.ports),
        state: muxStates.value(mux.spec.switch.kind === "kernel" ? "kernel" : mux.state.kind),
        openPort: mux.state.kind === "open" && policy.sees(mux.state.port) ? mux.state.port.path : "",
      },
    }),
  };
}

export function encodePort(policy: View, port: Port): MessageInitShape<typeof pb.PortSchema> {
  const { isolation } = port.quarantine;
  const bus = port.busNumber;
  return {
    ...(bus !== undefined && { bus }),
    ...(isolation && {
      quarantine: {
        since: timestampFromDate(isolation.since),
        retryAt: timestampFromMs(Math.round(Date.now() + Math.max(0, isolation.retryAt - performance.now()))),
        cause: isolation.cause,
      },
    }),
    path: port.path,
    parent: port.mux?.device.path ?? port.controller.name,
    deviceCount: [...port.devices.values()].filter((device) => policy.sees(device)).length,
  };
}

export function encodeTree(policy: View, scope: readonly Node[]): MessageInitShape<typeof pb.TreeSchema> {
  const ports: Port[] = [];
  const devices: Device[] = [];
  for (const top of scope)
    walk(top, (node) => policy.sees(node) && (node instanceof Device ? devices.push(node) : ports.push(node)));
  const tree = create(TreeSchema, {
    controllers: scope.map(controllerOf).map((controller) => ({
      name: controller.name,
      type: controllerTypes.value(controllerType(controller)),
      backend: controller.backend.description,
      ports: visiblePaths(policy, controller.ports),
    })),
  });
  appendInPieces(TreeSchema, tree, ports, (piece) => ({ ports: piece.map((port) => encodePort(policy, port)) }));
  return appendInPieces(TreeSchema, tree, devices, (piece) => ({
    devices: piece.map((device) => encodeDevice(policy, device)),
  }));
}

const OWN_FIELDS = ["part", "label", "compatible", "pec", "optional", "allow-reserved"];

/** As it would be written in a board file, where it is checked. */
export function decodeDeclaration(declaration: pb.DeviceDeclaration | undefined): Record<string, unknown> {
  if (!declaration) throw invalid("the request has no declaration");
  const { part, label, compatible, pec, optional, allowReserved, settings = {} } = declaration;
  const misplaced = OWN_FIELDS.find((key) => key in settings);
  if (misplaced) throw invalid(`${quote(misplaced)} has a field of its own, and does not go in settings`);
  return {
    part,
    ...(label && { label }),
    ...(compatible.length > 0 && { compatible }),
    ...(pec && { pec }),
    ...(optional && { optional }),
    ...(allowReserved && { "allow-reserved": true }),
    ...settings,
  };
}
