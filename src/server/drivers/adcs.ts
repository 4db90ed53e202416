/** Converters that a board uses to watch its rails. Each reading is the voltage at the pin. */
import type { Case, Condition, DescribedFault, PartDescription, SensorDescription } from "./described/description.js";
import { describedDriver } from "./described/driver.js";
import { anySet, channels, noneSet, stopped, turnedOff, word } from "./described/phrases.js";

const VREF_GIVEN: Condition = { setting: "vref-volts", given: true };

/** The chip has no registers. The command byte picks the input and the reference, and starts a conversion. */
function ads78xx(bits: 8 | 12): PartDescription {
  const [singleEnded, internalReference, converterOn] = [0x80, 0x08, 0x04];
  const differential = { setting: "differential", value: true };
  const external = { scale: 1 / 2 ** bits, "multiply-by": "vref-volts" };
  const sensor = (channel: number): SensorDescription => {
    const command = converterOn | ((channel >> 1) << 4) | ((channel & 1) << 6);
    const externalCases = [VREF_GIVEN, { setting: "external-vref", value: true }].flatMap((when): Case[] => [
      { when: [when, differential], register: command, ...external },
      { when, register: command | singleEnded, ...external },
    ]);
    return {
      kind: "voltage",
      register: command | singleEnded | internalReference,
      bytes: Math.ceil(bits / 8),
      bits: [bits - 1, 0],
      scale: 2.5 / 2 ** bits,
      cases: [...externalCases, { when: differential, register: command | internalReference }],
    };
  };
  return {
    description: `ADC with eight inputs of ${bits} bits`,
    settings: {
      "vref-volts": {
        description: "An external reference. Without it, the internal 2.5 V is used.",
        min: 0.05,
        max: 5.25,
      },
      "external-vref": {
        description: "It has an external reference, even if vref-volts is not given.",
        default: false,
      },
      differential: { description: "Each input is measured against the other of its pair.", default: false },
    },
    sensors: channels(8, (channel) => [`in${channel}`, sensor(channel)]),
  };
}

export const ads7828 = describedDriver("ads7828", { ads7828: () => ads78xx(12), ads7830: () => ads78xx(8) });

function describeAdc128d818(): PartDescription {
  const [configuration, disables, advanced] = [{ register: 0x00 }, { register: 0x08 }, { register: 0x0b }];
  const [mode, externalReference] = [{ ...advanced, mask: 0x06 }, 0x01];
  const modes = [0, 1, 2, 3];
  const inputsByMode = [7, 8, 4, 6];
  const off = (channel: number): DescribedFault[] => [turnedOff(anySet(1 << channel, disables))];
  const input = (channel: number): SensorDescription => ({
    kind: "voltage",
    ...word(0x20 + channel),
    bits: [15, 4],
    scale: 0.000625,
    cases: [{ when: anySet(externalReference, advanced), scale: 1 / 4096, "multiply-by": "vref-volts" }],
    "only-when": { ...mode, value: modes.filter((one) => channel < (inputsByMode[one] ?? 0)).map((one) => one << 1) },
    faults: off(channel),
  });
  const notAsDeclared = (what: string, ...when: Condition[]): DescribedFault => ({
    when,
    message: `it does not have the ${what} that it is declared with`,
    control: "start",
  });
  return {
    description: "ADC with eight inputs of 12 bits, and a temperature sensor",
    id: [
      { register: 0x3e, value: 0x01 },
      { register: 0x3f, value: 0x09 },
    ],
    settings: {
      "vref-volts": {
        description: "An external reference. Without it, the internal 2.56 V is used.",
        min: 1,
        max: 5.5,
      },
      mode: { description: "Which inputs it has. Without this, it stays in the mode that it is in.", choices: modes },
    },
    faults: [
      stopped(noneSet(0x01, configuration), "start"),
      notAsDeclared("reference", VREF_GIVEN, noneSet(externalReference, advanced)),
      ...modes.map((one) => notAsDeclared("mode", { setting: "mode", value: one }, { ...mode, not: one << 1 })),
    ],
    sensors: {
      ...channels(8, (channel) => [`in${channel}`, input(channel)]),
      temp: {
        kind: "temperature",
        ...word(0x27),
        bits: [15, 7],
        signed: true,
        scale: 0.5,
        "only-when": { ...mode, not: 1 << 1 },
        faults: off(7),
      },
    },
    controls: {
      start: {
        description: "Set the declared mode and reference, and convert continuously",
        // It is stopped while its mode changes. Bit 7 would reset it.
        writes: [
          { ...configuration, mask: 0x81, value: 0x00 },
          ...modes.map((one) => ({ ...mode, value: one << 1, when: { setting: "mode", value: one } })),
          { ...advanced, mask: externalReference, value: externalReference, when: VREF_GIVEN },
          { ...configuration, mask: 0x89, value: 0x01 },
        ],
      },
    },
    "power-on": { 0: 0x01 },
  };
}

export const adc128d818 = describedDriver("adc128d818", { adc128d818: describeAdc128d818 });
