import { Command } from "commander";
import { DEFAULT_ADDRESS } from "../common/grpc.js";
import { VERSION } from "../common/version.js";
import { addressCommands } from "./commands/addresses.js";
import { completionCommands } from "./commands/completion.js";
import { controllerCommands } from "./commands/controller.js";
import { deviceCommands } from "./commands/device.js";
import { dpioCommands } from "./commands/dpio.js";
import { dumpCommand } from "./commands/dump.js";
import { eepromCommands } from "./commands/eeprom.js";
import { identityCommands } from "./commands/fru-spd.js";
import { smbusCommands } from "./commands/get-set.js";
import { gpioCommands } from "./commands/gpio.js";
import { importCommand } from "./commands/import.js";
import { lockCommands } from "./commands/lock.js";
import { sensorCommands } from "./commands/sensors.js";
import { serveCommand } from "./commands/serve.js";
import { tokenCommand } from "./commands/token.js";
import { traceCommand } from "./commands/trace.js";
import { transferCommand } from "./commands/transfer.js";
import { treeCommands } from "./commands/tree.js";
import { collect, parsePeriod } from "./input/operands.js";

const GROUPS = [
  serveCommand,
  importCommand,
  treeCommands,
  controllerCommands,
  deviceCommands,
  addressCommands,
  smbusCommands,
  dumpCommand,
  transferCommand,
  lockCommands,
  sensorCommands,
  eepromCommands,
  identityCommands,
  gpioCommands,
  dpioCommands,
  traceCommand,
  tokenCommand,
  completionCommands,
];

export function buildProgram(): Command {
  const program = new Command("busway")
    .description(
      "Share a machine's I2C buses and GPIO pins. A device is named by its label or its path: i2c1/0/0x72/1/0x48.",
    )
    .version(VERSION)
    .option(
      "--server <address>",
      `HOST[:PORT] or unix:PATH; repeat it to read from several (default: $BUSWAY_SERVER, or ${DEFAULT_ADDRESS})`,
      collect,
    )
    .option("--token <token>", "bearer token (default: $BUSWAY_TOKEN)")
    .option("--tls", "use TLS, with the system's authorities ($BUSWAY_TLS=1)")
    .option("--ca <file>", "use TLS, with this authority ($BUSWAY_CA)")
    .option("--cert <file>", "client certificate ($BUSWAY_CERT)")
    .option("--key <file>", "its key ($BUSWAY_KEY)")
    .option("--server-name <name>", "the name in the server's certificate, if not its address ($BUSWAY_SERVER_NAME)")
    .option(
      "--insecure",
      "beyond loopback, send a token in clear text ($BUSWAY_INSECURE=1), or serve without TLS and an access file",
    )
    .option("--timeout <time>", "time limit of each request (default: 30s)", parsePeriod)
    .option(
      "--ping-interval <time>",
      "how often a client sends a keepalive ping; raise it for a proxy (default: $BUSWAY_PING_INTERVAL_MS, or 2s)",
      parsePeriod,
    )
    .option("--json", "print JSON")
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError("Add --help for the usage.")
    .addHelpText(
      "after",
      "\nExample:\n  busway serve --simulate &\n  busway tree\n\nExit status: 0 done, 1 failed, 2 misused.",
    )
    .exitOverride();
  for (const add of GROUPS) add(program);
  return program;
}
