import type { MessageInitShape } from "@bufbuild/protobuf";
import { toAddress } from "../../../common/address.js";
import { FUNC } from "../../../common/i2c-dev.js";
import { AdapterService, type MuxControlSchema, type OccupantSchema } from "../../../gen/busway/v1/adapter_pb.js";
import { KERNEL_COMMANDS } from "../../backends/linux/i2c/capabilities.js";
import type { Backend } from "../../i2c/protocol/backend.js";
import { supports } from "../../i2c/protocol/translate.js";
import type { Mux } from "../../i2c/tree/mux.js";
import { resolvePort } from "../../i2c/tree/resolve.js";
import { type Device, devicesOn, devicesUnder, type Port, pathAt } from "../../i2c/tree/tree.js";
import { implement } from "../transport/call.js";
import { encodeAddress } from "./tree-messages.js";

const SENDABLE = Object.values(FUNC).reduce((all: number, bit) => all | bit, 0);

/** A Linux adapter's own bits, so that a program chooses the commands that it would choose there. */
function functionsOf({ linuxFunctions, capabilities: can }: Backend): number {
  if (linuxFunctions !== undefined) return linuxFunctions & SENDABLE;
  let bits = (can.i2c ? FUNC.I2C : 0) | (can.tenBit ? FUNC.TEN_BIT_ADDR : 0);
  if (supports(can, "read-word", true)) bits |= FUNC.PEC;
  for (const [protocol, { func }] of KERNEL_COMMANDS) if (supports(can, protocol)) bits |= func;
  return bits;
}

function encodeControl({ spec, ports }: Mux): MessageInitShape<typeof MuxControlSchema> | undefined {
  const how = spec.switch;
  if (how.kind !== "register") return undefined;
  return {
    register: how.select(undefined).subarray(0, -1),
    channels: ports.map(({ path, index }) => ({ port: path, value: how.select(index).at(-1) ?? 0 })),
  };
}

function encodeOccupant({ path, port, spec, mux }: Device): MessageInitShape<typeof OccupantSchema> {
  const control = mux && encodeControl(mux);
  return {
    path,
    port: port.path,
    addresses: spec.claims.filter(({ source }) => source !== "shared").map(({ address }) => encodeAddress(address)),
    mux: mux !== undefined,
    ...(control && { control }),
  };
}

function occupantsOf(port: Port): Device[] {
  return [...port.route.slice(0, -1).flatMap((upstream) => devicesOn(upstream)), ...devicesUnder(port)];
}

export const adapter = implement(AdapterService, {
  async describeAdapter({ path }, { policy }) {
    const port = resolvePort(policy, path);
    const { backend } = port.controller;
    const owned = (await backend.kernelOwned?.(port.channel)) ?? [];
    return {
      path: port.path,
      functions: functionsOf(backend),
      kernelOwned: owned.filter((address) => policy.sees({ path: pathAt(port, toAddress(address)) })),
      occupants: occupantsOf(port)
        .filter((device) => policy.sees(device))
        .map(encodeOccupant),
    };
  },
});
