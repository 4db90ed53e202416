/**
 * A machine that is reached through native/relay, which a command such as ssh runs there.
 *
 *   adapter.ts, gpio.ts, files.ts --> connection.ts --> command.ts --> the relay
 *                                          ^
 *                                       link.ts starts another when it fails
 */
import { linkError } from "../errno.js";
import type { Machine } from "../machine.js";
import { mirrorSysfs } from "../sysfs/mirror.js";
import { openAdapter } from "./adapter.js";
import { Writer } from "./bytes.js";
import { RelayFiles } from "./files.js";
import { RelayGpio } from "./gpio.js";
import { RelayLink, type RelayOptions } from "./link.js";

export async function openRelay(command: string, options: RelayOptions): Promise<Machine> {
  const link = await RelayLink.open(command, options);
  const gpio = new RelayGpio(link);
  return {
    link,
    sysfs: mirrorSysfs(new RelayFiles(link), link),
    gpio: async () => gpio,
    openAdapter(bus, adapterOptions) {
      const { connection } = link;
      return openAdapter(connection, bus, adapterOptions, (fd) => gpio.handleOf(fd, connection));
    },
    async gpioChips() {
      const chips = await link.connection.call("findChips", new Writer(), (body) => body.all(() => body.u32()));
      if (typeof chips === "number") throw linkError("cannot list the GPIO chips", -chips);
      return chips.sort((a, b) => a - b);
    },
    close: () => link.close(),
  };
}
