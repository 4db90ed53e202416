/** Voltage regulators. */
import { hex } from "../../../../common/text.js";
import { commandNameOf, LIMITS, PAGE, VOUT_MODE } from "../commands.js";
import { readSetup } from "../described/page.js";
import type { DescribedChip } from "../described/part.js";
import type { Formats, PmbusCondition, PmbusRule, PmbusSection, PmbusSource } from "../described/section.js";
import { failure, type Link } from "../link.js";
import { selectPage } from "../paging.js";
import { alike, direct, type Family, limits } from "./common.js";

type Readings = PmbusSection["pages"][number];

function regulator(pmbus: PmbusSection): DescribedChip {
  return { description: { description: "Voltage regulator", pmbus } };
}

const input = (): PmbusSource[] => ["vin", "iin", "pin"];
const output = (): PmbusSource[] => ["vout", "iout", "pout"];

function renesas(pages: readonly Readings[], formats?: Formats, rest?: Partial<PmbusSection>): DescribedChip {
  const step = (decimals: number) => direct(1, 0, decimals);
  const usual = {
    vin: step(2),
    vmon: step(2),
    iin: step(2),
    pin: step(0),
    vout: step(3),
    iout: step(1),
    pout: step(0),
  };
  const faultLimits = limits(
    "VOUT_OV_FAULT VOUT_UV_FAULT IOUT_OC_FAULT VIN_OV_FAULT VIN_UV_FAULT IIN_OC_FAULT OT_FAULT",
  );
  const when = { register: VOUT_MODE, mask: 0x60, not: 0x40 };
  return regulator({
    pages,
    formats: { ...usual, temperature: step(0), ...formats },
    faults: [{ when, message: "VOUT_MODE is not DIRECT; check the part" }],
    ...rest,
    commands: ["OPERATION", "VOUT_COMMAND", ...faultLimits, "OT_WARN_LIMIT", ...(rest?.commands ?? [])],
  });
}

/** READ_TEMPERATURE_2 is the controller's own, and so is not read again on later pages. */
function renesasRails(count: number, formats?: Formats): DescribedChip {
  const first: Readings = [...input(), { read: "vmon", register: 0xc8 }, "temp1", "temp2", "temp3", ...output()];
  return renesas([first, ...Array(count - 1).fill(["iin", "pin", "temp1", "temp3", ...output()])], formats);
}

function renesasHighVoltage(): DescribedChip {
  const [volts, watts] = [direct(1, 0, 1), direct(2, 0, -1)];
  return renesasRails(1, {
    vin: volts,
    vmon: volts,
    vout: direct(2, 0, 2),
    iin: direct(2, 0, 2),
    pin: watts,
    pout: watts,
  });
}

/** Its temperatures are numbered page by page, which is not how Linux has them. */
function isl69260(): DescribedChip {
  const rail: PmbusSource[] = ["iin", "pin", ...output()];
  const named = (read: PmbusSource, name: string) => ({ read, name });
  const pages: Readings[] = [
    ["vin", "temp1", "temp2", "temp3", ...rail],
    [named("temp1", "temp4"), named("temp3", "temp5"), ...rail],
  ];
  const commands = [
    ...limits("VIN_OV_WARN VIN_UV_WARN IIN_OC_WARN UT_FAULT"),
    ...["VOUT_MARGIN_HIGH", "VOUT_MARGIN_LOW", "MFR_ID", "MFR_MODEL", "MFR_REVISION", "MFR_DATE", "PMBUS_REVISION"],
  ];
  return renesas(pages, {}, { commands, id: { "device-id": 0x49d28100 } });
}

const outputLimits = (): string[] =>
  limits("VOUT_OV_FAULT VOUT_OV_WARN VOUT_UV_WARN VOUT_UV_FAULT IOUT_OC_FAULT IOUT_OC_WARN OT_FAULT OT_WARN");

/** The low bits of VOUT_MODE, which in VID mode name the table. */
function vidType(test: Pick<PmbusCondition, "value" | "not">): PmbusCondition {
  return { register: VOUT_MODE, mask: 0x1f, ...test };
}

function notVid(): PmbusRule {
  return { when: { register: VOUT_MODE, mask: 0xe0, not: 0x20 }, readings: ["vout"], message: "VOUT_MODE is not VID" };
}

function pxe1610(): DescribedChip {
  return regulator({
    pages: Array(3).fill([...input(), "temp1", ...output()]),
    formats: { vout: "vr12" },
    cases: [{ when: vidType({ value: 2 }), formats: { vout: "vr13" } }],
    absent: [{ when: vidType({ not: [1, 2] }), message: "VOUT_MODE says that its rail is not in use" }],
    faults: [notVid()],
    id: { manufacturer: "XP" },
    commands: limits("VOUT_OV_FAULT VOUT_UV_FAULT IOUT_OC_FAULT OT_FAULT OT_WARN"),
  });
}

function tps53679(rails: number): DescribedChip {
  const pages: Readings[] = [
    [...input(), "temp1", ...output()],
    ["temp1", ...output()],
  ];
  const unknown = {
    when: vidType({ not: [1, 2, 4, 5, 7] }),
    readings: ["vout"],
    message: "its VID table is not known",
  };
  return regulator({
    pages: pages.slice(0, rails),
    formats: { vout: "vr12" },
    cases: [{ when: vidType({ value: [2, 4] }), formats: { vout: "vr13" } }],
    faults: [unknown, notVid()],
    commands: limits("VOUT_OV_FAULT VOUT_UV_FAULT IOUT_OC_FAULT IOUT_OC_WARN OT_FAULT OT_WARN"),
  });
}

/** Page 2 holds its configuration. READ_VOUT is in millivolts only if MFR_RESO_SET says so. */
function mp2971(): DescribedChip {
  const [RESO_SET, CONFIGURATION_PAGE, SECOND_RAIL] = [0xc7, 2, 0x1d];
  const fields = [
    { mask: 0xc0, millivolts: 0x80 },
    { mask: 0x18, millivolts: 0x10 },
  ];
  const pages: Readings[] = [[...input(), "temp1", ...output()], output()];
  const pmbus: PmbusSection = {
    pages,
    formats: { vout: direct(1, 0, 3) },
    faults: fields.map(({ mask, millivolts }, page) => ({
      when: { register: RESO_SET, bytes: 2, mask, not: millivolts },
      readings: [`vout${page}`],
      message: "it is not set to give millivolts; run report-millivolts, which a reset undoes",
    })),
    commands: ["OPERATION"],
    // These stay VID codes, or have fields of their own, whatever format READ_VOUT is in.
    raw: [
      ...[
        "VOUT_COMMAND",
        "VOUT_MAX",
        "VOUT_MIN",
        "VOUT_MARGIN_HIGH",
        "VOUT_MARGIN_LOW",
        "POWER_GOOD_ON",
        "POWER_GOOD_OFF",
      ],
      ...[
        "VIN_ON",
        "VIN_OFF",
        "VOUT_TRANSITION_RATE",
        "VOUT_DROOP",
        "FREQUENCY_SWITCH",
        "IOUT_CAL_GAIN",
        "IOUT_CAL_OFFSET",
      ],
      ...["TON_DELAY", "TON_RISE", "TOFF_DELAY", "TOFF_FALL"],
      ...LIMITS.map(commandNameOf),
    ],
    "inverted-status": 0x0800,
  };
  const countRails = async (link: Link): Promise<number> => {
    await selectPage(link, CONFIGURATION_PAGE);
    // Standard command codes mean other things on that page, so no other program must find it selected.
    const phases = await readSetup(link, SECOND_RAIL).finally(() => link.toTheEnd().writeByte(PAGE, 0));
    link.page = await link.readByte(PAGE);
    return phases & 0x07 ? 2 : 1;
  };
  return {
    description: {
      description: "Voltage regulator",
      "power-on": { [SECOND_RAIL]: [1, 0] },
      pmbus: { ...pmbus, pages: [...pages, []] },
    },
    inspect: async (link) => ({ pages: pages.slice(0, await countRails(link)) }),
    controls: [
      {
        name: "report-millivolts",
        description: "Has each rail's READ_VOUT give millivolts, as Linux does, until the part is reset.",
        writes: true,
        arguments: [],
        async run({ link }) {
          const results: Record<string, string> = {};
          for (const [page, { mask, millivolts }] of fields.slice(0, await countRails(link)).entries()) {
            await selectPage(link, page);
            const word = ((await readSetup(link, RESO_SET)) & ~mask) | millivolts;
            await link.writeWord(RESO_SET, word);
            if ((await link.readWord(RESO_SET)) !== word)
              throw failure(link, "WRITE_FAILED", "MFR_RESO_SET did not change");
            results[`page${page}-reso-set`] = hex(word, 4);
          }
          return results;
        },
      },
    ],
  };
}

export const REGULATORS: Family = {
  isl68137: () => renesas([[...input(), "temp1", "temp2", "temp3", ...output()], output()], { vin: direct(1, 0, 3) }),
  isl69260,
  ...alike("isl68227 isl69243", () => renesasRails(1)),
  ...alike("isl68220 isl69259 raa229001 raa229004", () => renesasRails(2)),
  ...alike("isl68224 isl69269", () => renesasRails(3)),
  ...alike("raa228000 raa228004 raa228006", renesasHighVoltage),
  ir35221: () =>
    regulator({
      pages: Array(2).fill([...input(), "temp1", ...output()]),
      id: { manufacturer: "RI" },
      commands: outputLimits(),
    }),
  // They have no VOUT_MODE, and an exponent of -8.
  ...alike("ir38060 ir38064 ir38164 ir38263", () =>
    regulator({
      pages: [["vin", "temp1", ...output()]],
      formats: { vout: direct(256, 0, 0) },
      commands: ["OPERATION", ...outputLimits(), ...limits("VIN_OV_FAULT VIN_UV_WARN")],
    }),
  ),
  ...alike("mp2971 mp2973", mp2971),
  ...alike("pxe1610 pxe1110 pxm1310", pxe1610),
  tda38640: () => regulator({ pages: [[...input(), "temp1", ...output()]], commands: ["OPERATION", "ON_OFF_CONFIG"] }),
  ...alike("tps53647 tps53667", () => tps53679(1)),
  ...alike("tps53622 tps53659 tps53679 tps53688", () => tps53679(2)),
  ...alike("xdpe152c4 xdpe15284", () =>
    regulator({
      pages: [
        [...input(), "temp1", "temp2", ...output()],
        [...input(), ...output()],
      ],
      commands: outputLimits(),
    }),
  ),
};
