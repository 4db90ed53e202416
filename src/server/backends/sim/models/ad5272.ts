import { bigEndian, defineModel } from "../model.js";

export const ad5272 = defineModel({
  parts: { "ad5272-020": {}, "ad5272-050": {}, "ad5272-100": {}, "ad5274-020": {}, "ad5274-100": {} },
  make(_, { address }) {
    let [wiper, isUnlocked] = [512, false];
    let [written, reply]: [number[], number[]] = [[], []];
    const run = (command: number, data: number): void => {
      if (command === 1 && isUnlocked) wiper = data;
      if (command === 2) reply = bigEndian(wiper);
      if (command === 7) isUnlocked = (data & 0x02) !== 0;
    };
    return {
      start(heard) {
        written = [];
        return heard === address;
      },
      write(byte) {
        const high = written.pop();
        if (high === undefined) written.push(byte);
        else run((high >> 2) & 0x0f, ((high & 0x03) << 8) | byte);
        return true;
      },
      read: () => reply.shift() ?? 0,
      stop() {},
    };
  },
});
