/** The LM75 and the sensors that follow its register map. */
import { BuswayError } from "../../common/errors.js";
import type { Conversion, PartDescription, SensorDescription } from "./described/description.js";
import { describedDriver } from "./described/driver.js";
import type { LimitRegisters } from "./described/limits.js";
import { anySet, family, word } from "./described/phrases.js";
import type { DeviceIo } from "./device-io.js";
import type { Control } from "./driver.js";
import { signed } from "./sensor-registers.js";

/** How many low bits are not temperature, and what one count of the rest is in °C. */
interface Format {
  readonly shift: number;
  readonly step: number;
}

interface Part extends Format {
  /** The format while bit 0 of the temperature is set. */
  readonly extended?: Format;
  readonly limits: Readonly<Record<string, number>>;
}

const THERMOSTAT = { hysteresis: 2, high: 3 };
const WINDOW = { hysteresis: 2, critical: 3, low: 4, high: 5 };
const TWELVE_BITS = { shift: 4, step: 0.0625, limits: THERMOSTAT };

const PARTS: Record<string, Part> = {
  lm75: { shift: 7, step: 0.5, limits: THERMOSTAT },
  lm75a: { shift: 7, step: 0.5, limits: THERMOSTAT },
  lm75b: { shift: 5, step: 0.125, limits: THERMOSTAT },
  pct2075: { shift: 5, step: 0.125, limits: THERMOSTAT },
  tmp75: TWELVE_BITS,
  tmp75b: TWELVE_BITS,
  tmp75c: TWELVE_BITS,
  tmp100: TWELVE_BITS,
  tmp101: TWELVE_BITS,
  tmp105: TWELVE_BITS,
  tmp112: { ...TWELVE_BITS, extended: { shift: 3, step: 0.0625 } },
  tmp175: TWELVE_BITS,
  tmp275: TWELVE_BITS,
  tmp1075: TWELVE_BITS,
  lm76: { shift: 3, step: 0.0625, limits: WINDOW },
  lm77: { shift: 3, step: 0.5, limits: WINDOW },
};

function formatOf(part: Part, temperature: number): Format {
  return (temperature & 1 && part.extended) || part;
}

function toCelsius({ shift, step }: Format, contents: number): number {
  return (signed(contents, 16) >> shift) * step;
}

async function limitRegisters(
  part: Part,
  io: DeviceIo,
): Promise<{ read(name: string): Promise<number>; write(name: string, celsius: number): Promise<void> }> {
  const registers = io.registers({ valueBytes: 2 });
  const format = formatOf(part, Number(await registers.read(0)));
  return {
    read: async (name) => toCelsius(format, Number(await registers.read(part.limits[name] ?? 0))),
    write: (name, celsius) =>
      registers.write(part.limits[name] ?? 0, (Math.round(celsius / format.step) << format.shift) & 0xffff),
  };
}

function controls(part: Part): Control[] {
  const names = Object.keys(part.limits);
  return [
    {
      name: "limits",
      description: "Show the alarm limits, in °C",
      writes: false,
      arguments: [],
      async run(io) {
        const registers = await limitRegisters(part, io);
        const limits: Record<string, number> = {};
        for (const name of names) limits[name] = await registers.read(name);
        return limits;
      },
    },
    {
      name: "set-limit",
      description: "Set an alarm limit, and read it back",
      writes: true,
      arguments: [
        { name: "limit", description: "Which limit", required: true, type: "text", choices: names },
        { name: "value", description: "In °C", required: true, type: "number", min: -55, max: 125 },
      ],
      async run(io, values) {
        const [name, celsius] = [String(values["limit"]), Number(values["value"])];
        const registers = await limitRegisters(part, io);
        await registers.write(name, celsius);
        const kept = await registers.read(name);
        // Some parts keep their limits in half degrees, whatever they measure in.
        if (Math.abs(kept - celsius) > 0.5)
          throw new BuswayError("WRITE_FAILED", `${io.device.path}: ${name} read back as ${kept} °C`);
        return { [name]: kept };
      },
    },
  ];
}

function field({ shift, step }: Format): Conversion {
  return { bits: [15, shift], scale: step };
}

function limitRegistersOf({ limits: { low, high, critical }, extended }: Part): LimitRegisters {
  // Only the temperature's own register shows the format.
  const cases = extended && [{ when: anySet(0x0001, word(0)), ...field(extended) }];
  const at = (register: number): Partial<SensorDescription> => ({ register, cases });
  return {
    temp: {
      ...(low && { lowWarning: at(low) }),
      ...(high && { highWarning: at(high) }),
      ...(critical && { highCritical: at(critical) }),
    },
  };
}

function describe(part: Part): PartDescription {
  const cases = part.extended && [{ when: anySet(0x0001), ...field(part.extended) }];
  return {
    description: "Temperature sensor",
    sensors: { temp: { kind: "temperature", ...word(0), signed: true, ...field(part), cases } },
    increments: false,
    "join-reads": true,
  };
}

export const lm75 = describedDriver("lm75", family(PARTS, describe), {
  controls: (name) => controls(PARTS[name] as Part),
  limits: (name) => limitRegistersOf(PARTS[name] as Part),
});
