/** A hot-swap controller. It has no pages, and PMON_CONFIG sets its ranges and what it samples. */
import type { BuswayError } from "../../../common/errors.js";
import { hex, quote } from "../../../common/text.js";
import type { DeviceIo } from "../device-io.js";
import { UNUSED_ADVICE } from "../unused-readings.js";
import { ALL_ONES, limitsMatching, type Quantity } from "./commands.js";
import { direct, type Format } from "./formats.js";
import { readStrings } from "./info.js";
import { plainInquiry } from "./inquiry.js";
import { failure } from "./link.js";
import { channel, type Objection, type Page, type Part, type PartControl } from "./part.js";

const PMON_CONTROL = 0xd3;
const CONVERT = 0x01;

const PMON_CONFIG = 0xd4;
const RANGE_30_MV = 0x01;
const SAMPLE_VOUT = 0x02;
const SAMPLE_VIN = 0x04;
const SAMPLE_TEMPERATURE = 0x08;
const CONTINUOUS = 0x10;
const RANGE_100_V = 0x20;

/** The bit of PMON_CONFIG that each needs. Only vin's is set at power-on. */
const SAMPLED: Readonly<Record<string, number>> = {
  vin: SAMPLE_VIN,
  pin: SAMPLE_VIN,
  vout0: SAMPLE_VOUT,
  temp1: SAMPLE_TEMPERATURE,
};

const CHANNELS = [
  channel("vin", "vin"),
  channel("pin", "pin"),
  channel("temp1", "temperature"),
  channel("vout0", "vout"),
  channel("iout0", "iout"),
];

/** DIRECT's m for power, for each milliohm of the shunt, by the two ranges. */
const POWER_SLOPES = {
  "60 V": { "15 mV": 35_120, "30 mV": 17_561 },
  "100 V": { "15 mV": 21_071, "30 mV": 10_535 },
};

function fullScale(quantity: Quantity): number {
  return quantity === "pin" ? 0x7fff : 0x0fff;
}

function formatOf(io: DeviceIo, quantity: Quantity, config: number, ohms: number | undefined): Format | BuswayError {
  const scaled = (m: number, b: number, R: number): Format => direct({ m, b, R }, [0, fullScale(quantity)]);
  const [highVolts, highAmps] = [config & RANGE_100_V, config & RANGE_30_MV];
  if (quantity === "temperature") return scaled(42, 31_871, -1);
  if (quantity === "vin" || quantity === "vout") return scaled(highVolts ? 4062 : 6770, 0, -2);
  if (ohms === undefined) {
    return failure(io, "UNSUPPORTED", `cannot convert ${quantity}: declare the sense resistor as "shunt-ohms"`);
  }
  const milliohms = ohms * 1000;
  if (quantity === "iout") return scaled((highAmps ? 663 : 1326) * milliohms, 20_480, -1);
  const slopes = POWER_SLOPES[highVolts ? "100 V" : "60 V"];
  return scaled(slopes[highAmps ? "30 mV" : "15 mV"] * milliohms, 0, -3);
}

async function readConfig(io: DeviceIo): Promise<number> {
  const config = await io.readWord(PMON_CONFIG);
  if (config === ALL_ONES) throw failure(io, "DEVICE_FAULT", "PMON_CONFIG reads 0xffff; check the part");
  return config;
}

async function describe(io: DeviceIo, ohms: number | undefined): Promise<Page> {
  const config = await readConfig(io);
  const running = (await io.readByte(PMON_CONTROL)) & CONVERT && config & CONTINUOUS;
  const object = (outcome: Objection["outcome"], why: string): Objection => ({
    outcome,
    error: failure(io, "DEVICE_FAULT", why),
  });
  return {
    channels: CHANNELS,
    exclude({ name }) {
      const isSampled = (~config & (SAMPLED[name] ?? 0)) === 0;
      const advice = `run start-sampling, which a reset undoes, or, ${UNUSED_ADVICE}`;
      return isSampled ? undefined : object("lacked", `it has stopped sampling ${name}; ${advice}`);
    },
    format: (quantity) => formatOf(io, quantity, config, ohms),
    async screen({ name, quantity }, word) {
      if (!running) return object("failed", `${name} is stale, as sampling has stopped; run start-sampling`);
      if (word < fullScale(quantity)) return undefined;
      return object("failed", `${name} reads ${hex(word, 4)}, at or past the end of its range`);
    },
  };
}

const startSampling: PartControl = {
  name: "start-sampling",
  description: "Samples both voltages continuously, until the part is reset.",
  writes: true,
  arguments: [
    {
      name: "temperature",
      description: "Whether to sample the external transistor too, which not every board has.",
      required: false,
      type: "text",
      choices: ["on", "off"],
    },
  ],
  async run({ link: io }, { temperature }, roster) {
    let config = (await readConfig(io)) | CONTINUOUS | SAMPLE_VIN | SAMPLE_VOUT;
    if (temperature === "on") config |= SAMPLE_TEMPERATURE;
    if (temperature === "off") config &= ~SAMPLE_TEMPERATURE;
    // A change of configuration while it converts can give false readings and warnings.
    await io.writeByte(PMON_CONTROL, 0);
    try {
      await io.writeWord(PMON_CONFIG, config);
    } finally {
      await io.toTheEnd().writeByte(PMON_CONTROL, CONVERT);
    }
    if ((await readConfig(io)) !== config) throw failure(io, "WRITE_FAILED", "PMON_CONFIG did not change");
    if (temperature === "off") roster.forget("temp1");
    return { "pmon-config": hex(config, 4) };
  },
};

export function adm1272(shuntOhms: number | undefined): Part {
  return {
    pages: 1,
    limits: limitsMatching(/^(vout-.*-warn|vin-.*-warn|iout-oc-warn|pin-op-warn|ot-.*)$/),
    controls: [startSampling],
    failureName: () => ({ name: "vin", kind: "voltage" }),
    select: async () => {},
    open:
      ({ link }) =>
      () =>
        describe(link, shuntOhms),
    info: (inquiry) => readStrings(inquiry, ["manufacturer", "model", "revision", "date"]),
    async identify(link) {
      const { manufacturer = "", model = "" } = await readStrings(plainInquiry(link), ["manufacturer", "model"]);
      return {
        matches: manufacturer === "ADI" && model.startsWith("ADM1272"),
        detail: `MFR_ID ${quote(manufacturer)}, MFR_MODEL ${quote(model)}`,
      };
    },
  };
}
