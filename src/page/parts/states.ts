import { connection } from "../data/connection.js";
import { healthOf } from "../data/feeds.js";
import type { StateName } from "./state.js";

/** What is old is never called healthy. Undefined until the first answer. */
export function serverState(server: string): StateName | undefined {
  const { state, failure, isStale } = healthOf(server);
  if (failure && connection.value === "open") return failure.reason === "UNAVAILABLE" ? "unreachable" : "unknown";
  return state && isStale ? "stale" : state?.state;
}

/** The same for a device. Undefined too for one that health does not cover. */
export function deviceState(server: string, path: string): StateName | undefined {
  const { state, isStale } = healthOf(server);
  const known = state?.states.get(path);
  return known && isStale ? "stale" : known;
}
