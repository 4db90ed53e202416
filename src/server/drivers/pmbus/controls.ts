/** The controls that every PMBus part has. */
import { invalid } from "../../../common/errors.js";
import type { DeviceIo } from "../device-io.js";
import type { Control, ControlValue, DriverArgument } from "../driver.js";
import { clearFaults } from "./faults.js";
import { readPmbusRevision } from "./info.js";
import { type Inquiry, Probe, plainInquiry } from "./inquiry.js";
import { converse, converseOnce, type Link } from "./link.js";
import { type Part, type PartControl, pagesMeant, type Unit } from "./part.js";
import { findAll } from "./readings.js";
import { Repertoire } from "./repertoire.js";
import { setLimit } from "./set-limit.js";
import { decodeStatus } from "./status.js";

function pageArgument(part: Part, description: string, required: boolean): DriverArgument {
  return { name: "page", description, required, type: "number", min: 0, max: part.pages - 1, whole: true };
}

/** Runs `before` on the page, or on each if none is given, and gathers the status that follows. */
async function statusAfter(
  inquiry: Inquiry,
  part: Part,
  only: number | string | undefined,
  before?: () => Promise<void>,
): Promise<Record<string, ControlValue>> {
  const status: Record<string, ControlValue> = {};
  const layout = await part.open(inquiry);
  for (const page of pagesMeant(inquiry.link, layout, only === undefined ? undefined : Number(only))) {
    await layout.select(page);
    await before?.();
    Object.assign(status, await decodeStatus(inquiry.link, `page${page}`, part.invertedStatus));
  }
  return status;
}

/** The readings that a generic part could have had, and lacks. */
async function leftOut(link: Link, unit: Unit): Promise<string[]> {
  // A change of part is for a sweep to find and report, so what the sweeps have learnt is left alone.
  const findings = await findAll(link, { ...unit, repertoire: new Repertoire(() => {}) });
  return findings.filter(({ outcome }) => outcome === "lacked").map(({ name }) => name);
}

function commonControls(unit: Unit): PartControl[] {
  const { part } = unit;
  const anyPage = pageArgument(part, "Only this page. Otherwise all of them.", false);
  return [
    {
      name: "status",
      description: "Decodes STATUS_WORD and the registers that it points to.",
      writes: false,
      arguments: [anyPage],
      run: (inquiry, { page }) => statusAfter(inquiry, part, page),
    },
    {
      name: "clear-faults",
      description: "Clears the latched faults, and shows the status that remains.",
      writes: true,
      arguments: [anyPage],
      run: (inquiry, { page }) => statusAfter(inquiry, part, page, () => clearFaults(inquiry.link)),
    },
    {
      name: "info",
      description: "Reads the maker, model and revisions.",
      writes: false,
      arguments: [],
      async run(inquiry) {
        await (await part.open(inquiry)).select(0);
        const hasRevision = part.commands.includes("PMBUS_REVISION");
        const info = { ...(await part.info(inquiry)), ...(hasRevision && (await readPmbusRevision(inquiry))) };
        return part.isGeneric ? { ...info, "left-out": await leftOut(inquiry.link, unit) } : info;
      },
    },
    {
      name: "set-limit",
      description: "Sets a warning or fault limit, and reads it back. A fault limit can turn a rail off.",
      writes: true,
      arguments: [
        {
          name: "limit",
          description: "Which limit.",
          required: true,
          type: "text",
          choices: part.limits.map(({ name }) => name),
        },
        { name: "value", description: "In V, A, W or °C.", required: true, type: "number", min: -1e6, max: 1e6 },
        pageArgument(part, "The page that has the limit.", part.pages > 1),
      ],
      async run(inquiry, values) {
        const limit = part.limits.find(({ name }) => name === values["limit"]);
        if (!limit) throw invalid("the part has no such limit", inquiry.link.device.path);
        const page = Number(values["page"] ?? 0);
        const layout = await part.open(inquiry);
        pagesMeant(inquiry.link, layout, page);
        await layout.select(page);
        const result = await setLimit(inquiry.link, await layout.describe(page), limit, Number(values["value"]));
        return { limit: limit.name, page, ...result };
      },
    },
  ];
}

export function controlsOf(unit: Unit): Control[] {
  const { part, habits, roster } = unit;
  const common = commonControls(unit).filter(({ name }) => name !== "set-limit" || part.limits.length > 0);
  return [...common, ...(part.controls ?? [])].map((control) => ({
    ...control,
    run(io: DeviceIo, values) {
      const inquire = part.isGeneric ? Probe.discreetly() : plainInquiry;
      const talk = control.writes ? converseOnce : converse;
      return talk(io, habits, async (link) => control.run(await inquire(link), values, roster));
    },
  }));
}
