/** The MAX6639: two temperatures and two fans. The chip allows for its fans' pulses itself. */
import type { PartDescription, SensorDescription } from "./described/description.js";
import { describedDriver } from "./described/driver.js";
import { anySet, channels, openDiode, stopped } from "./described/phrases.js";

function temperature(channel: number): SensorDescription {
  return {
    kind: "temperature",
    register: [0x05 + channel, channel],
    order: "little",
    bits: [15, 5],
    scale: 0.125,
    faults: [openDiode(anySet(0x0001))],
  };
}

function fan(channel: number): SensorDescription {
  // Its range is 2000, 4000, 8000 or 16000 RPM, and that speed is a count of 30.
  const slowest = 2000 * 30;
  return {
    kind: "fan",
    register: 0x20 + channel,
    tachometer: slowest,
    cases: [1, 2, 3].map((range) => ({
      when: { register: 0x10 + 4 * channel, mask: 0x03, value: range },
      tachometer: slowest << range,
    })),
    stopped: 0xff,
  };
}

function describe(): PartDescription {
  const standby = { register: 0x04, mask: 0x80 };
  return {
    description: "Fan controller with two temperature sensors",
    id: [
      { register: 0x3e, value: 0x4d },
      { register: 0x3d, value: 0x58 },
    ],
    faults: [stopped({ ...standby, not: 0 }, "start")],
    sensors: {
      ...channels(2, (channel) => [`temp${channel + 1}`, temperature(channel)]),
      ...channels(2, (channel) => [`fan${channel + 1}`, fan(channel)]),
    },
    controls: { start: { description: "Leave standby", writes: [{ ...standby, value: 0 }] } },
  };
}

export const max6639 = describedDriver("max6639", { max6639: describe });
