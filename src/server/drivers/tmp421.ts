/** TI's TMP421 and TMP464 families: a local sensor, and remote diodes that can each be turned off. */
import type { PartDescription, SensorDescription } from "./described/description.js";
import { describedDriver } from "./described/driver.js";
import type { LimitRegisters } from "./described/limits.js";
import { anySet, channels, diodeName, noneSet, openDiode, stopped, turnedOff, word } from "./described/phrases.js";
import { tiDiodeId } from "./tmp401.js";

const DESCRIPTION = "Temperature sensor with remote diodes";

function tmp42x(remotes: number, id: number): PartDescription {
  const [configuration, enables] = [{ register: 0x09 }, { register: 0x0a }];
  const sensor = (channel: number): SensorDescription => ({
    kind: "temperature",
    ...word(channel),
    bits: [15, 4],
    signed: true,
    scale: 0.0625,
    cases: [{ when: anySet(0x04, configuration), signed: false, offset: -64 }],
    faults: [
      turnedOff(noneSet(0x08 << channel, enables)),
      stopped(anySet(0x40, configuration)),
      ...(channel > 0 ? [openDiode(anySet(0x0001))] : []),
      { when: anySet(0x0002), message: "its supply is too low for a conversion" },
    ],
  });
  return {
    description: DESCRIPTION,
    id: tiDiodeId([id]),
    sensors: channels(1 + remotes, (channel) => [diodeName(channel), sensor(channel)]),
    increments: false,
    "join-reads": true,
  };
}

export const tmp421 = describedDriver("tmp421", {
  tmp421: () => tmp42x(1, 0x21),
  tmp422: () => tmp42x(2, 0x22),
  tmp423: () => tmp42x(3, 0x23),
  tmp441: () => tmp42x(1, 0x41),
  tmp442: () => tmp42x(2, 0x42),
});

function tmp46x(remotes: number, id: number): PartDescription {
  const [open, configuration] = [word(0x23), word(0x30)];
  const sensor = (channel: number): SensorDescription => ({
    kind: "temperature",
    ...word(channel),
    bits: [15, 3],
    signed: true,
    scale: 0.0625,
    // Reading register 0x23 clears it until the next conversion, but -256 °C is no measurement either way.
    "no-reading": 0x1000,
    faults: [
      turnedOff(noneSet(0x80 << channel, configuration)),
      ...(channel > 0 ? [openDiode(anySet(0x80 << channel, open))] : []),
    ],
  });
  return {
    description: DESCRIPTION,
    id: [
      { ...word(0xfe), value: 0x5449 },
      { ...word(0xff), value: id },
    ],
    faults: [stopped(anySet(0x0020, configuration))],
    sensors: channels(1 + remotes, (channel) => [diodeName(channel), sensor(channel)]),
  };
}

/** Each channel's THERM and THERM2 limits. As in Linux, the second is the critical one. */
function thermLimits(): LimitRegisters {
  return channels(9, (channel) => {
    const therm = channel === 0 ? 0x39 : 0x3a + 8 * channel;
    return [diodeName(channel), { highWarning: word(therm), highCritical: word(therm + 1) }];
  });
}

export const tmp464 = describedDriver(
  "tmp464",
  { tmp464: () => tmp46x(4, 0x1468), tmp468: () => tmp46x(8, 0x0468) },
  { limits: thermLimits },
);
