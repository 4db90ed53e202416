import { once } from "node:events";
import type { Command } from "commander";
import { define, untilInterrupted } from "../command.js";
import type { GlobalOptions } from "../input/global-options.js";
import { print, toJson } from "../output/terminal.js";
import { DEFAULT_WEB_ADDRESS } from "../web/address.js";

interface Options extends GlobalOptions {
  readonly listen?: string;
}

async function web(options: Options, interrupted: Promise<unknown>): Promise<void> {
  const { startWeb } = await import("../web/start.js");
  const { url, close } = await startWeb(options.listen, options);
  print(options.json ? toJson({ url }) : url);
  await interrupted;
  await close();
}

export function webCommand(program: Command): void {
  const command = define(
    program,
    "web",
    "Serve a page that shows one or more servers, and print its URL. It runs on this machine, with your credentials, " +
      "until interrupted. The URL has a secret that changes at each start.",
    ["web", "web --server bmc1,bmc2 --ca rack.pem"],
  ).option(
    "--listen <address>",
    `a loopback HOST:PORT; port 0 picks a free one (default: ${DEFAULT_WEB_ADDRESS}, or a free port if that is taken)`,
  );
  command.action(() => untilInterrupted((signal) => web(command.optsWithGlobals(), once(signal, "abort"))));
}
