/** Sequencers and fan controllers, which have a page for each thing that they watch. */
import type { DescribedChip } from "../described/part.js";
import type { PmbusSection, PmbusSource } from "../described/section.js";
import { failure, type Link } from "../link.js";
import { alike, direct, type Family, limits, unfittedFan } from "./common.js";

const MONITOR_CONFIG = 0xd5;
const NUM_PAGES = 0xd6;

/** Each byte of MONITOR_CONFIG gives an input a page, in its low five bits, and one of these uses. */
async function ucdPages(link: Link, most: number): Promise<PmbusSection["pages"]> {
  const uses: readonly (PmbusSource | undefined)[] = [undefined, "vout", "temp2", "iout", "vout"];
  const count = await link.readByte(NUM_PAGES);
  if (count === 0 || count > most)
    throw failure(link, "DEVICE_FAULT", `NUM_PAGES is ${count}; check the part and its configuration`);
  const pages = Array.from({ length: count }, (_, page) => new Set<PmbusSource>(page === 0 ? ["temp1"] : []));
  for (const byte of await link.readBlock(MONITOR_CONFIG)) {
    const use = uses[byte >> 5];
    if (use) pages[byte & 0x1f]?.add(use);
  }
  return pages.map((page) => [...page]);
}

const voltageLimits = (): string[] => limits("VOUT_OV_FAULT VOUT_OV_WARN VOUT_UV_WARN VOUT_UV_FAULT");

function ucd(rails: number, delayMs?: number): DescribedChip {
  const pages = Array.from({ length: rails }, (_, page): PmbusSource[] => (page === 0 ? ["temp1", "vout"] : ["vout"]));
  return {
    description: {
      description: "Sequencer; its readings are those that it is set up for",
      "delay-ms": delayMs,
      "power-on": { [NUM_PAGES]: rails, [MONITOR_CONFIG]: [rails, ...pages.map((_, page) => 0x20 | page)] },
      pmbus: { pages, commands: voltageLimits() },
    },
    // PAGE is needed even if one page is in use, so the unused ones stay, with nothing on them.
    async inspect(link) {
      const found = await ucdPages(link, rails);
      return { pages: pages.map((_, page) => found[page] ?? []) };
    },
  };
}

/** Pages 0 to 5 are fans, 6 to 16 temperatures and 17 to 22 voltages. */
function max31785(name: string): DescribedChip {
  const [TEMP_SENSOR_CONFIG, MFR_FAN_CONFIG] = [0xf0, 0xf1];
  const hasRotors = name !== "max31785";
  const rotors = [1, 2, 3, 4, 5, 6].map((fan) => `fan${fan}-rotor2`);
  const fans = rotors.map(
    (rotor) => ["fan1", ...(hasRotors ? [{ read: "fan1", name: rotor, "second-word": true } as const] : [])] as const,
  );
  const isClear = (register: number, mask: number) => ({ register, bytes: 2, mask, value: 0 });
  const oneRotor = {
    when: isClear(MFR_FAN_CONFIG, 0x1000),
    readings: rotors,
    message: "its fan is set up with one rotor",
  };
  return {
    description: {
      description: "Fan controller",
      "delay-ms": 0.25,
      "power-on": { [MFR_FAN_CONFIG]: [0, 0x10] },
      pmbus: {
        pages: [...fans, ...Array(11).fill(["temp1"]), ...Array(6).fill(["vout"])],
        formats: {
          fan: direct(1, 0, 0),
          temperature: direct(1, 0, 2, { "no-reading": 0x7fff }),
          vout: direct(1, 0, 3),
        },
        absent: [
          unfittedFan("fan1"),
          ...(hasRotors ? [oneRotor] : []),
          { when: isClear(TEMP_SENSOR_CONFIG, 0x8000), readings: ["temp1"], message: "its sensor is disabled" },
        ],
        commands: [...voltageLimits(), ...limits("OT_FAULT OT_WARN")],
      },
    },
  };
}

export const MANAGERS: Family = {
  adm1266: () => ({ description: { description: "Sequencer", pmbus: { pages: Array(17).fill(["vout"]) } } }),
  ...alike("max31785 max31785a max31785b", max31785),
  ucd90160: () => ucd(16),
  // It fails at random if a command follows a write too closely.
  ucd90320: () => ucd(32, 0.5),
};
