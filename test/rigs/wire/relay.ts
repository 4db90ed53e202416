/** The static relay, with the wire linked in ahead of the C library. The variables of `wireEnv` work as usual. */
import { fileURLToPath } from "node:url";
import { buildStaticRelay, type RelayArch } from "../../../scripts/relay.js";

const SOURCES = ["i2c-dev.c", "bus.c", "muxes.c", "memories.c", "pmbus.c"];

export function buildRelayOnWire(arch: RelayArch): Promise<string> {
  return buildStaticRelay(arch, ["-w", ...SOURCES.map((name) => fileURLToPath(new URL(name, import.meta.url)))]);
}
