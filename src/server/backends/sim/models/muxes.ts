import * as v from "valibot";
import { integer } from "../../../../common/schema.js";
import { commandModel, defineModel } from "../model.js";

const state = { control: v.optional(integer(0, 255), 0) };

function names(count: number, first: number, isOn: (index: number) => boolean): string[] {
  return Array.from({ length: count }, (_, index) => index)
    .filter(isOn)
    .map((index) => String(index + first));
}

const switchOf = (ports: number) => (control: number) => names(ports, 0, (index) => (control & (1 << index)) !== 0);
const muxOf = (ports: number) => (control: number) =>
  names(ports, 0, (index) => (control & Math.max(ports, 4)) !== 0 && (control & (Math.max(ports, 4) - 1)) === index);

export const pca954x = defineModel({
  parts: {
    max7356: switchOf(8),
    max7357: switchOf(8),
    max7358: switchOf(8),
    max7367: switchOf(4),
    max7368: switchOf(4),
    max7369: muxOf(4),
    pca9540: muxOf(2),
    pca9542: muxOf(2),
    pca9543: switchOf(2),
    pca9544: muxOf(4),
    pca9545: switchOf(4),
    pca9546: switchOf(4),
    pca9547: muxOf(8),
    pca9548: switchOf(8),
    pca9846: switchOf(4),
    pca9847: muxOf(8),
    pca9848: switchOf(8),
    pca9849: muxOf(4),
    tca9543: switchOf(2),
    tca9544: muxOf(4),
    tca9545: switchOf(4),
    tca9546: switchOf(4),
    tca9548: switchOf(8),
  },
  state,
  make(decode, { address }, initial) {
    let { control } = initial;
    let connected = decode(control);
    return {
      start: (heard) => heard === address,
      write(byte) {
        control = byte;
        return true;
      },
      read: () => control,
      stop() {
        connected = decode(control);
      },
      connected: () => connected,
      reset() {
        control = 0;
        connected = [];
      },
    };
  },
});

export const ltc430x = defineModel({
  parts: { ltc4305: 2, ltc4306: 4 },
  state,
  make(ports, { address }, { control }) {
    const registers = [0x04, 0x33, 0x04, control];
    const external = [true, true];
    const driven = (pin: number): boolean | undefined => {
      const [, levels = 0, modes = 0] = registers.map((register) => register << pin);
      // An open-drain output that is high lets go.
      return modes & 0x80 || (levels & 0x20 && !(modes & 0x10)) ? undefined : (levels & 0x20) !== 0;
    };
    const inputs = (): number => (Number(driven(0) ?? external[0]) << 1) | Number(driven(1) ?? external[1]);
    const connected = (): string[] => names(ports, 1, (index) => ((registers[3] ?? 0) & (0x80 >> index)) !== 0);
    // Register 0 has a bit for "some port is connected", and register 1 has the levels of the pins.
    const live = (): number[] => [
      (registers[0] ?? 0) | (connected().length > 0 ? 0x80 : 0),
      ((registers[1] ?? 0) & 0xfc) | inputs(),
      ...registers.slice(2),
    ];
    const model = commandModel(address, {
      read: (register) => [live()[register & 3] ?? 0],
      write(register, [value]) {
        if (value !== undefined && register & 3) registers[register & 3] = value;
      },
    });
    return {
      ...model,
      driven,
      external,
      reset: () => void registers.splice(3, 1, 0),
      connected,
    };
  },
});
