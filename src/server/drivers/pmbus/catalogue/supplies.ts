/** Power supplies. */
import { MFR_ID } from "../commands.js";
import type { DescribedChip } from "../described/part.js";
import type { PmbusSection } from "../described/section.js";
import type { Link } from "../link.js";
import { type Family, unfittedFan } from "./common.js";

type Pages = PmbusSection["pages"];

function supply(
  pages: Pages,
  rest?: Partial<PmbusSection>,
  powerOn?: DescribedChip["description"]["power-on"],
): DescribedChip {
  const pmbus = { pages, absent: [unfittedFan("fan1"), unfittedFan("fan2")], ...rest };
  const description = { description: "Power supply", "power-on": { "0x3a": 0x80, ...powerOn }, pmbus };
  return { description, supply: "standard" };
}

const full = (): Pages => [["vin", "iin", "pin", "temp1", "temp2", "temp3", "fan1", "fan2", "vout", "iout", "pout"]];

/** IBM's common form factor supplies, of which the second version has a second page. */
function cffpsPages(version: number): Pages {
  const each = ["vin", "pin", "temp1", "temp2", "temp3", "vout", "iout"] as const;
  if (version === 1) return [[...each, "fan1", "fan2"]];
  return [[...each, "fan1", "fan2", { read: "vmon", register: 0xde }], each];
}

const CCIN = 0xbd;

/** A supply with no CCIN is judged by its maker. Only a steady refusal means that it has none. */
async function cffpsVersion(link: Link): Promise<number> {
  const ccin = await link.ask(() => link.readWord(CCIN));
  if (ccin.kind === "failed") throw ccin.error;
  const word = ccin.kind === "value" ? ccin.value : 0;
  const [family, revision] = [word & 0xff, word >> 8];
  if (family === 0x2e) return 2;
  if (family === 0x51) return revision === 0xde ? 1 : 2;
  return /^(ACBE|ARTE)/.test(Buffer.from(await link.readBlock(MFR_ID)).toString("latin1")) ? 1 : 2;
}

export const SUPPLIES: Family = {
  cffps: () => ({
    ...supply(cffpsPages(2), { commands: ["MFR_ID"] }, { [CCIN]: [0x2e, 0] }),
    supply: "ibm",
    inspect: async (link) => ({ pages: cffpsPages(await cffpsVersion(link)) }),
  }),
  cffps1: () => ({ ...supply(cffpsPages(1), { commands: ["MFR_ID"] }), supply: "ibm" }),
  cffps2: () => ({ ...supply(cffpsPages(2), { commands: ["MFR_ID"] }), supply: "ibm" }),
  crps185: () =>
    supply([["vin", "iin", "pin", "temp1", "temp2", "fan1", "fan2", "vout", "iout"]], { id: { model: "03NK260" } }),
  fsg032: () => supply(full(), { id: { manufacturer: "ACBEL", model: "FSG032" } }),
  ipsps1: () => supply(full(), { commands: ["MFR_ID", "MFR_MODEL", "MFR_SERIAL"] }),
};
