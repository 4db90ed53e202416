/** NXP's muxes and switches: one control byte, which takes effect at STOP. */

import { defineDriver } from "./driver.js";
import { MUX_SETTINGS } from "./gpio-mux.js";

/** A mux takes a port's number with an enable bit; a switch, which has none, takes a bit for each port. */
const PARTS: Record<string, { ports: number; enable?: number }> = {
  max7356: { ports: 8 },
  max7357: { ports: 8 },
  max7358: { ports: 8 },
  max7367: { ports: 4 },
  max7368: { ports: 4 },
  max7369: { ports: 4, enable: 0x04 },
  pca9540: { ports: 2, enable: 0x04 },
  pca9542: { ports: 2, enable: 0x04 },
  pca9543: { ports: 2 },
  pca9544: { ports: 4, enable: 0x04 },
  pca9545: { ports: 4 },
  pca9546: { ports: 4 },
  pca9547: { ports: 8, enable: 0x08 },
  pca9548: { ports: 8 },
  pca9846: { ports: 4 },
  pca9847: { ports: 8, enable: 0x08 },
  pca9848: { ports: 8 },
  pca9849: { ports: 4, enable: 0x04 },
  tca9543: { ports: 2 },
  tca9544: { ports: 4, enable: 0x04 },
  tca9545: { ports: 4 },
  tca9546: { ports: 4 },
  tca9548: { ports: 8 },
};

function controlByte(index: number | undefined, enable: number | undefined): number {
  if (index === undefined) return 0x00;
  return enable ? enable | index : 1 << index;
}

export const pca954x = defineDriver({
  name: "pca954x",
  summary: "Mux",
  parts: PARTS,
  settings: MUX_SETTINGS,
  bind: ({ ports, enable }, address) => ({
    registerBytes: 0,
    mux: {
      portNames: Array.from({ length: ports }, (_, index) => String(index)),
      switch: {
        kind: "register",
        address,
        select: (index) => Uint8Array.of(controlByte(index, enable)),
      },
    },
  }),
});
