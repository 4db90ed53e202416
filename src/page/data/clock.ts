import { signal } from "@preact/signals";
import { infoOf } from "./feeds.js";

const now = signal(Date.now());
setInterval(() => (now.value = Date.now()), 1000);

/** What the server's clock says, which on a BMC may be years from ours. */
export function serverTime(server: string, localTime = Date.now()): number {
  return localTime + (infoOf(server).state?.clockAheadMs ?? 0);
}

/** A component that asks is drawn again each second. */
export function tickingServerTime(server: string): number {
  return serverTime(server, Math.max(now.value, Date.now()));
}
