/** What the server and the command line both need to know of PMBus commands' names. */

/** `read-vout` is `READ_VOUT`. */
export function pmbusName(given: string): string {
  return given.toUpperCase().replaceAll("-", "_");
}

/** The commands that have no data, with their codes. To name one is to send it, and none can be read. */
export const BARE_COMMANDS: ReadonlyMap<string, number> = new Map([
  ["CLEAR_FAULTS", 0x03],
  ["STORE_DEFAULT_ALL", 0x11],
  ["RESTORE_DEFAULT_ALL", 0x12],
  ["STORE_USER_ALL", 0x15],
  ["RESTORE_USER_ALL", 0x16],
]);
