/** The LTC4305 and LTC4306 buffered muxes, whose ports are named from 1. The LTC4306 also has two GPIOs. */
import { toAddress } from "../../common/address.js";
import type { Level } from "../../common/names.js";
import {
  type AttributeValue,
  type BitChange,
  commonAttributes,
  levelOf,
  OUTPUTS,
  type Pins,
} from "../gpio/provider.js";
import type { DeviceIo } from "./device-io.js";
import { defineDriver } from "./driver.js";
import { changeBits, EXPANDER_SETTINGS } from "./expander.js";
import { MUX_SETTINGS } from "./gpio-mux.js";

const STATUS = 0;
const LEVELS = 1;
const MODES = 2;
const SWITCHES = 3;
/** In STATUS: some port is connected. */
const CONNECTED = 0x80;
/** GPIO1's bits. GPIO2's are each one lower. */
const DRIVES_HIGH = 0x20;
const READS_HIGH = 0x02;
const IS_INPUT = 0x80;
const PUSH_PULL = 0x10;

function changesFor(pin: number, output: AttributeValue | undefined, drive?: AttributeValue): BitChange[] {
  const change = (register: number, mask: number, value: number): BitChange[] =>
    mask ? [[register, mask >> pin, value >> pin]] : [];
  return [
    // Open drain comes before the level and push-pull after it, so that the pin is never driven high in passing.
    ...change(MODES, drive === "open-drain" ? PUSH_PULL : 0, 0),
    ...change(LEVELS, output && output !== "disabled" ? DRIVES_HIGH : 0, output === "high" ? DRIVES_HIGH : 0),
    ...change(
      MODES,
      (output ? IS_INPUT : 0) | (drive === "push-pull" ? PUSH_PULL : 0),
      PUSH_PULL | (output === "disabled" ? IS_INPUT : 0),
    ),
  ];
}

function pinsOf(io: DeviceIo): Pins {
  const input = async (pin: number): Promise<Level> => levelOf((await io.readByte(LEVELS)) & (READS_HIGH >> pin));
  return {
    input,
    async attributes(pin) {
      const [levels, modes] = [await io.readByte(LEVELS), await io.readByte(MODES)];
      const output = modes & (IS_INPUT >> pin) ? "disabled" : levelOf(levels & (DRIVES_HIGH >> pin));
      const drive = modes & (PUSH_PULL >> pin) ? "push-pull" : "open-drain";
      return [
        ...commonAttributes(levelOf(levels & (READS_HIGH >> pin)), output, OUTPUTS),
        { name: "ltc4306:drive", value: drive, writable: true, possible: ["open-drain", "push-pull"] },
      ];
    },
    apply: (pin, { output, "ltc4306:drive": drive }) => changeBits(io, changesFor(pin, output, drive)),
  };
}

export const ltc430x = defineDriver({
  name: "ltc430x",
  summary: "Mux",
  // From power-on, each also takes the writes to a mass-write address: 0x5d on the LTC4306 (data sheet, register 2).
  // For the LTC4305 the next address is watched too. Watching one in vain costs only a mux write.
  parts: { ltc4305: { ports: 2, massWrite: [0x5d, 0x5e] }, ltc4306: { ports: 4, massWrite: [0x5d] } },
  settings: ({ ports }) => ({ ...MUX_SETTINGS, ...(ports === 4 && EXPANDER_SETTINGS) }),
  bind: ({ ports, massWrite }, address) => ({
    mux: {
      portNames: Array.from({ length: ports }, (_, index) => String(index + 1)),
      switch: {
        kind: "register",
        address,
        select: (index) => Uint8Array.of(SWITCHES, index === undefined ? 0 : 0x80 >> index),
        // It acknowledges the selection of a port whose lines are low, but leaves that port disconnected.
        checks: (index) => [
          { register: STATUS, mask: CONNECTED, value: CONNECTED },
          { register: SWITCHES, mask: (0xff00 >> ports) & 0xff, value: 0x80 >> index },
        ],
        massWriteAddresses: massWrite.map((value) => toAddress(value)),
      },
    },
    ...(ports === 4 && {
      expander: { pinNames: ["GPIO1", "GPIO2"], outputs: () => OUTPUTS, changesFor, pins: pinsOf },
    }),
  }),
});
