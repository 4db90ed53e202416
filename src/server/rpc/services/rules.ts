/**
 * Who may call what. The gate runs a method's rule on every request before its handler sees it, and
 * refuses a method that has none. Whatever a handler then puts on the wire is checked again, message by
 * message, in `admit`.
 */

import type { DescMethod, DescService, MessageShape } from "@bufbuild/protobuf";
import { decodeFields } from "../../../common/control-value.js";
import { outputs } from "../../../common/names.js";
import { decodeValue } from "../../../common/property-value.js";
import { AdapterService } from "../../../gen/busway/v1/adapter_pb.js";
import { AddressService } from "../../../gen/busway/v1/address_pb.js";
import { ControllerService } from "../../../gen/busway/v1/controller_pb.js";
import { DpioService } from "../../../gen/busway/v1/dpio_pb.js";
import { DriverService } from "../../../gen/busway/v1/driver_pb.js";
import { EepromService } from "../../../gen/busway/v1/eeprom_pb.js";
import { GpioService } from "../../../gen/busway/v1/gpio_pb.js";
import { HealthService } from "../../../gen/busway/v1/health_pb.js";
import { InventoryService } from "../../../gen/busway/v1/inventory_pb.js";
import { IoService } from "../../../gen/busway/v1/io_pb.js";
import { LockService } from "../../../gen/busway/v1/lock_pb.js";
import { PmbusService } from "../../../gen/busway/v1/pmbus_pb.js";
import { ReservationService } from "../../../gen/busway/v1/reservation_pb.js";
import { SensorService } from "../../../gen/busway/v1/sensor_pb.js";
import { ServerService } from "../../../gen/busway/v1/server_pb.js";
import { TraceService } from "../../../gen/busway/v1/trace_pb.js";
import { TreeService } from "../../../gen/busway/v1/tree_pb.js";
import type { Right } from "../../access/format.js";
import { findControl } from "../../devices/control.js";
import { memoryOf } from "../../devices/eeprom.js";
import type { Pin } from "../../gpio/controller.js";
import type { Use } from "../../i2c/tree/fence.js";
import { controllerOf, type Place, resolve, resolveDevice, resolvePort } from "../../i2c/tree/resolve.js";
import type { AuditFields } from "../../observe/audit.js";
import type { Call } from "../transport/call.js";
import { decodeDeclaration } from "./tree-messages.js";

/** Throws to refuse the request. What it returns goes in the audit log, with the call's result. */
export type Rule<Request = unknown> = (request: Request, call: Call) => AuditFields | undefined;

type Rules<Service extends DescService> = {
  readonly [Name in keyof Service["method"]]: Rule<MessageShape<Service["method"][Name]["input"]>>;
};

function rules<Service extends DescService>(service: Service, table: Rules<Service>): [DescMethod, Rule][] {
  return service.methods.map((method) => [method, table[method.localName] as Rule]);
}

/** It only resolves paths in the caller's view, and lists what that view shows. */
const WHAT_IS_VISIBLE: Rule = () => undefined;
/** It does nothing but put the client's own transfers on the wire. */
const BY_MESSAGE: Rule = () => undefined;

const onDevice =
  (right: Right): Rule<{ path: string }> =>
  ({ path }, { policy }) =>
    void policy.require(right, resolveDevice(policy, path));
/** Its devices come from `readableUnder`, which leaves out those that the caller may not read, on a stream too. */
const WHAT_IS_READABLE: Rule = () => undefined;

/** Its handler also requires `reserve` on each thing that is named, or works only by a reservation's token. */
const BY_RESERVATION: Rule = (_, { policy }) => void policy.requireAnywhere("reserve");

/** Refuses at once, without the wait for a controller, what would reach something that another has reserved. */
function unreserved(call: Call, subject: Place | Pin, use: Use): undefined {
  call.board.tree.fence.keeper?.checkUse(call, subject, use);
}

function onDpio(right: Use, name: string, call: Call): undefined {
  const dpio = call.board.gpio.findDpio(call.policy, name);
  call.policy.require(right, dpio);
  unreserved(call, dpio.pin, right);
}

export const RULES: ReadonlyMap<DescMethod, Rule> = new Map([
  ...rules(ServerService, { getServerInfo: WHAT_IS_VISIBLE }),
  ...rules(AdapterService, { describeAdapter: WHAT_IS_VISIBLE }),
  ...rules(TraceService, { trace: WHAT_IS_VISIBLE, listFailures: WHAT_IS_VISIBLE }),
  ...rules(SensorService, { readSensors: WHAT_IS_READABLE, watchSensors: WHAT_IS_READABLE }),
  ...rules(HealthService, { getHealth: WHAT_IS_READABLE, watchEvents: WHAT_IS_READABLE }),

  ...rules(IoService, {
    transfer: BY_MESSAGE,
    smbus: BY_MESSAGE,
    batch: BY_MESSAGE,
    readRegisters: BY_MESSAGE,
    writeRegisters: BY_MESSAGE,
    updateRegister: BY_MESSAGE,
    pollRegister: BY_MESSAGE,
    pipeline: BY_MESSAGE,
  }),

  ...rules(TreeService, {
    getTree: WHAT_IS_VISIBLE,
    watchTree: WHAT_IS_VISIBLE,
    listRights: WHAT_IS_VISIBLE,
    // These two are checked again once they have the controller, as a label may have moved by then.
    addDevice({ path, declaration }, call) {
      const candidate = call.board.requested(call.policy, path, decodeDeclaration(declaration));
      const { device } = candidate;
      call.board.checkUnreserved(call, candidate);
      return { path: device.path, part: device.spec.part };
    },
    removeDevice({ path }, call) {
      const device = resolveDevice(call.policy, path);
      call.policy.require("configure", device);
      call.board.tree.fence.keeper?.checkRemoval(call, device);
      return { path: device.path, part: device.spec.part };
    },
    retryPort({ path }, call) {
      const port = resolvePort(call.policy, path);
      call.policy.require("configure", port);
      unreserved(call, port, "write");
      return { path };
    },
  }),

  ...rules(AddressService, {
    getAddressMap: WHAT_IS_VISIBLE,
    getAddressHolders: WHAT_IS_VISIBLE,
    checkPlacement: ({ path, declaration }, { board, policy }) =>
      void board.requested(policy, path, decodeDeclaration(declaration)),
    scan({ path }, call) {
      const port = resolvePort(call.policy, path);
      call.policy.requireWithin("read", port);
      return unreserved(call, port, "write");
    },
  }),

  ...rules(ControllerService, {
    listProperties: WHAT_IS_VISIBLE,
    setProperty({ path, name, value }, call) {
      const controller = controllerOf(resolve(call.policy, path));
      call.policy.require("configure", controller);
      unreserved(call, controller, "write");
      return { path: controller.name, name, value: decodeValue(value) };
    },
  }),

  ...rules(LockService, {
    listLocks: WHAT_IS_VISIBLE,
    lockBus({ acquire }, { policy }) {
      for (const path of acquire?.paths ?? []) policy.requireWithin("lock", controllerOf(resolve(policy, path)));
      return undefined;
    },
    breakLock({ grantId, reason }, { board, policy, desk }) {
      const hold = board.holds.byId(grantId);
      const reservation = desk.ifLoaded?.reservations.byId(grantId);
      // One who could break nothing is not told whether the hold exists.
      const refusal = policy.grants?.some(({ allow }) => allow.includes("admin"))
        ? undefined
        : policy.hidden("path", grantId);
      if (refusal) throw refusal;
      for (const controller of hold?.controllers ?? []) policy.require("admin", controller);
      for (const { thing } of reservation?.assets ?? []) policy.require("admin", thing);
      return { grantId, reason, holder: (hold ?? reservation)?.owner.tenant };
    },
  }),

  ...rules(ReservationService, {
    reserve: BY_RESERVATION,
    extendReservation: BY_RESERVATION,
    setReservationCleanup: BY_RESERVATION,
  }),

  ...rules(EepromService, {
    readEeprom: onDevice("read"),
    writeEeprom({ path, offset, data }, { policy }) {
      const device = resolveDevice(policy, path);
      policy.require("write", device);
      // What goes through the kernel's file is not on our wire, where it would be checked and logged.
      if (!("file" in memoryOf(device))) return undefined;
      policy.requireUnlimitedWrite(device);
      return { path: device.path, offset, length: data.length };
    },
  }),

  ...rules(DriverService, {
    listControls: WHAT_IS_VISIBLE,
    // The board's own parts hint at what is on it, so they are for those who may use something.
    listParts(_, { policy }) {
      const refusal = policy.grants?.some(() => true) ? undefined : policy.hidden("path", "the list of parts");
      if (refusal) throw refusal;
      return undefined;
    },
    checkDevices: WHAT_IS_READABLE,
    runControl({ path, name, arguments: values }, { policy }) {
      const device = resolveDevice(policy, path);
      const { writes } = findControl(device, name);
      policy.require(writes ? "write" : "read", device);
      return writes
        ? { path: device.path, name, arguments: decodeFields(values.slice(0, 16)).map((pair) => pair.join("=")) }
        : undefined;
    },
  }),

  ...rules(InventoryService, { readInventory: WHAT_IS_READABLE }),

  ...rules(PmbusService, {
    readPmbus: onDevice("read"),
    writePmbus({ path, command, page, value, yes }, { policy }) {
      const device = resolveDevice(policy, path);
      // The part's format is read before the write, and the value after it.
      policy.require("write", device);
      policy.require("read", device);
      return { path: device.path, command, page, value: value.value, yes };
    },
  }),

  ...rules(GpioService, {
    listPins: WHAT_IS_VISIBLE,
    getPin({ target }, call) {
      const pin = call.board.gpio.findPin(call.policy, target);
      call.policy.require("read", pin);
      return unreserved(call, pin, "read");
    },
    updatePin({ target, attributes }, call) {
      const pin = call.board.gpio.findPin(call.policy, target);
      call.policy.require("write", pin);
      unreserved(call, pin, "write");
      return {
        pin: pin.target,
        attributes: Object.entries(attributes)
          .slice(0, 16)
          .map(([name, value]) => `${name}=${decodeValue(value)}`),
      };
    },
  }),

  ...rules(DpioService, {
    listDpios: WHAT_IS_VISIBLE,
    defineDpio({ target, name, read, write, internal, safe }, call) {
      const { board, policy } = call;
      const pin = board.gpio.findPin(policy, target);
      policy.require("configure", pin);
      // A safe value drives the pin, and a DPIO's traffic is not checked again, so it must give no more than the pin did.
      if (read) policy.require("read", pin);
      if (write || safe) policy.requireUnlimitedWrite(pin);
      policy.requireDpioName(name, pin, board.baseline.dpios.get(name));
      unreserved(call, pin, "write");
      return { dpio: name, pin: pin.target, read, write, internal, safe: outputs.name(safe) };
    },
    undefineDpio({ name }, call) {
      const { board, policy } = call;
      const dpio = board.gpio.findDpio(policy, name);
      if (!policy.allows("configure", dpio.pin)) policy.require("configure", dpio);
      unreserved(call, dpio.pin, "write");
      return { dpio: name };
    },
    readDpio: ({ name }, call) => onDpio("read", name, call),
    watchDpio: ({ name }, call) => onDpio("read", name, call),
    writeDpio({ name, output }, call) {
      onDpio("write", name, call);
      return { dpio: name, output: outputs.name(output) };
    },
    pulseDpio({ name, output, durationMs }, call) {
      onDpio("write", name, call);
      return { dpio: name, output: outputs.name(output), durationMs };
    },
    openDpio({ open }, call) {
      if (!open) return undefined;
      // An exclusive owner keeps writers out, and sets the safe value by dying.
      const { policy, board } = call;
      onDpio(
        open.exclusive || !policy.allows("read", board.gpio.findDpio(policy, open.name)) ? "write" : "read",
        open.name,
        call,
      );
      return { dpio: open.name, exclusive: open.exclusive };
    },
  }),
]);
