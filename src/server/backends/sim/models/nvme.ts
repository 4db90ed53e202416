import * as v from "valibot";
import { described, integer, matching, number } from "../../../../common/schema.js";
import { STILL } from "../drift.js";
import { bigEndian, commandModel, defineModel } from "../model.js";

function temperatureCode(celsius: number | null): number {
  return celsius === null ? 0x80 : Math.max(-60, Math.min(127, Math.round(celsius))) & 0xff;
}

export const nvme = defineModel({
  parts: { nvme: {} },
  get state() {
    return {
      celsius: described("The temperature, or null for none.", v.optional(v.nullable(number(-273, 1000)), 35)),
      flags: described("The byte of status flags.", v.optional(integer(0, 255), 0xbf)),
      warnings: described("The byte of SMART warnings, in which a zero warns.", v.optional(integer(0, 255), 0xff)),
      serial: described("The serial number.", v.optional(matching(/^[ -~]{0,20}$/, "up to 20 of ASCII"), "SIM00001")),
    };
  },
  make(_, { address, drift = STILL }, { celsius, flags, warnings, serial }) {
    const degrees = (): number | null => (celsius === null ? null : drift("temperature", celsius));
    const blocks = new Map([
      [0x00, () => [flags, warnings, temperatureCode(degrees()), 1, 0, 0]],
      [0x08, () => [...bigEndian(0x1b36), ...Buffer.from(serial.padEnd(20))]],
    ]);
    return commandModel(address, {
      pec: true,
      read(command) {
        const block = blocks.get(command)?.() ?? [];
        return [block.length, ...block];
      },
      write() {},
    });
  },
});
