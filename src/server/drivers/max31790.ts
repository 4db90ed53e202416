/** The MAX31790: six PWM outputs and six tachometers. An output can serve as one more tachometer instead. */
import { BuswayError } from "../../common/errors.js";
import type { PartDescription, SensorDescription } from "./described/description.js";
import { describedDriver } from "./described/driver.js";
import { anySet, channels, noneSet, turnedOff, word } from "./described/phrases.js";
import type { DeviceIo } from "./device-io.js";
import type { Control } from "./driver.js";

const OUTPUTS = 6;

/** The first of a run of registers, with one byte or one word for each channel. */
const CONFIGURATION = 0x02;
const DYNAMICS = 0x08;
const TACHOMETER = 0x18;
const DUTY = 0x30;
const TARGET_DUTY = 0x40;

/** In a channel's configuration. */
const RPM_MODE = 0x80;
const MONITOR_ONLY = 0x10;
const TACHOMETER_ON = 0x08;
const OUTPUT_IS_TACHOMETER = 0x01;

/** A duty cycle is in the top nine bits of its word. */
const FULL_DUTY = 511;

function fan(index: number): SensorDescription {
  const channel = index % OUTPUTS;
  const configuration = { register: CONFIGURATION + channel };
  // It counts a clock of 8192 Hz over 1, 2, 4, 8, 16 or 32 pulses, as its speed range says.
  const perPulse = 60 * 8192;
  return {
    kind: "fan",
    ...word(TACHOMETER + 2 * index),
    bits: [15, 5],
    tachometer: 32 * perPulse,
    cases: [0, 1, 2, 3, 4].map((range) => ({
      when: { register: DYNAMICS + channel, mask: 0xe0, value: range << 5 },
      tachometer: perPulse << range,
    })),
    "divide-by": "pulses",
    stopped: 0x7ff,
    faults: [turnedOff(noneSet(TACHOMETER_ON | RPM_MODE, configuration), `enable-fan${channel + 1}`)],
    ...(index >= OUTPUTS && { "only-when": anySet(OUTPUT_IS_TACHOMETER, configuration) }),
  };
}

function describe(): PartDescription {
  return {
    description: "Fan controller with six outputs",
    settings: {
      pulses: { description: "How many pulses its fans give in a turn.", default: 2, choices: [1, 2, 3, 4] },
    },
    sensors: channels(2 * OUTPUTS, (index) => [`fan${index + 1}`, fan(index)]),
    // One at a time, since the chip takes an input with no fan on it for a fan that has failed.
    controls: channels(OUTPUTS, (channel) => [
      `enable-fan${channel + 1}`,
      {
        description: `Turn on the tachometer of channel ${channel + 1}`,
        writes: [{ register: CONFIGURATION + channel, mask: TACHOMETER_ON, value: TACHOMETER_ON }],
      },
    ]),
    increments: true,
    "power-on": { [CONFIGURATION]: Array(OUTPUTS).fill(TACHOMETER_ON), [DYNAMICS]: Array(OUTPUTS).fill(0x4c) },
  };
}

async function readPercent(io: DeviceIo, register: number): Promise<number> {
  const duty = Number(await io.registers({ valueBytes: 2 }).read(register)) >> 7;
  return Math.round((duty * 1000) / FULL_DUTY) / 10;
}

/** Why the chip would ignore a duty cycle. */
function objection(configuration: number): string | undefined {
  if (configuration & OUTPUT_IS_TACHOMETER) return "is set up as a tachometer";
  if (configuration & MONITOR_ONLY) return "is set up only to monitor";
  return configuration & RPM_MODE ? "is set up to hold a speed" : undefined;
}

function dutyControls(): Control[] {
  return [
    {
      name: "pwm",
      description: "Show each output's duty cycle, in percent",
      writes: false,
      arguments: [],
      async run(io) {
        const duties: Record<string, number> = {};
        for (let channel = 0; channel < OUTPUTS; channel++) {
          if ((await io.readByte(CONFIGURATION + channel)) & OUTPUT_IS_TACHOMETER) continue;
          duties[`pwm${channel + 1}`] = await readPercent(io, DUTY + 2 * channel);
        }
        return duties;
      },
    },
    {
      name: "set-pwm",
      description: "Set the duty cycle that an output moves to, and read it back",
      writes: true,
      arguments: [
        { name: "output", description: "Which", required: true, type: "number", min: 1, max: OUTPUTS, whole: true },
        { name: "percent", description: "The duty cycle", required: true, type: "number", min: 0, max: 100 },
      ],
      async run(io, values) {
        const [output, percent] = [Number(values["output"]), Number(values["percent"])];
        const [{ path }, register] = [io.device, TARGET_DUTY + 2 * (output - 1)];
        const why = objection(await io.readByte(CONFIGURATION + output - 1));
        if (why) throw new BuswayError("UNSUPPORTED", `${path}: output ${output} ${why}, so it takes no duty cycle`);
        await io.registers({ valueBytes: 2 }).write(register, Math.round((percent * FULL_DUTY) / 100) << 7);
        const kept = await readPercent(io, register);
        if (Math.abs(kept - percent) > 0.2)
          throw new BuswayError("WRITE_FAILED", `${path}: output ${output} read back as ${kept}%`);
        return { [`pwm${output}`]: kept };
      },
    },
  ];
}

export const max31790 = describedDriver("max31790", { max31790: describe }, { controls: dutyControls });
