import type { Command } from "commander";
import type { DeviceDeclaration } from "../../client/index.js";
import { messageOf } from "../../common/errors.js";
import { printable, quote } from "../../common/text.js";
import { action, define, query } from "../command.js";
import { collect, parseAssignment, UsageError } from "../input/operands.js";
import { addressText, table } from "../output/terminal.js";
import { controlCommand } from "./control.js";

interface AddOptions {
  readonly label?: string;
  readonly compatible?: string[];
  readonly pec?: true;
  readonly optional?: true;
  readonly allowReserved?: true;
  readonly dryRun?: true;
}

/** Each value is YAML, as it would be in a board file. */
async function parseSettings(operands: readonly string[]): Promise<Record<string, unknown>> {
  if (operands.length === 0) return {};
  const { parse } = await import("yaml");
  const entries = operands.map(parseAssignment).map(([key, value]): [string, unknown] => {
    try {
      return [key, parse(value, { prettyErrors: false })];
    } catch (error) {
      throw new UsageError(`the value of ${quote(key)} is not YAML: ${messageOf(error)}`);
    }
  });
  return Object.fromEntries(entries);
}

export function deviceCommands(program: Command): void {
  const group = define(program, "device", "Devices: list, add, remove and control them.", ["device list"]);

  query(define(group, "list [path]", "List the declared devices.", ["device list i2c1"]), async (client, [path]) => {
    const { devices } = await client.tree(path);
    const rows = devices.map(({ path, part, label, driver, kernelDriver, addresses }) => [
      path,
      part,
      label,
      kernelDriver ? `${kernelDriver} (kernel)` : driver,
      addresses
        .map((address) => addressText(address) + (address.source === "declared" ? "" : ` (${address.source})`))
        .join(", "),
    ]);
    return { json: devices, text: table(["PATH", "PART", "LABEL", "DRIVER", "ADDRESSES"], rows) };
  });

  action<AddOptions>(
    define(
      group,
      "add <path> <part> [key=value...]",
      "Declare a device. The keys are those of a board file. Nothing is sent to it.",
      ["device add i2c1/0/0x72/3/0x48 lm75 --label exhaust", "device add i2c1/0/0x72/3/0x49 lm75 'sim={celsius: 20}'"],
    )
      .option("--label <label>", "a name that can stand for its path")
      .option("--compatible <name>", "a name to try first in choosing its driver; may be repeated", collect)
      .option("--pec", "SMBus commands to it carry a packet error code")
      .option("--optional", "it may be missing")
      .option("--allow-reserved", "it may have an address that I2C reserves")
      .option("--dry-run", "only say whether it would fit, and what is in the way"),
    async (
      client,
      [path = "", part = "", ...settings],
      { label, compatible, pec, optional, allowReserved, dryRun },
    ) => {
      const declaration: DeviceDeclaration = {
        part,
        label,
        compatible,
        pec,
        optional,
        allowReserved,
        ...(await parseSettings(settings)),
      };
      if (dryRun) {
        const placement = await client.checkPlacement(path, declaration);
        const failure = placement.obstacles.map(({ message }) => message).join("\n") || undefined;
        return {
          json: placement,
          text: placement.fits ? `it fits, and would take ${placement.addresses.map(addressText).join(", ")}` : "",
          failure,
        };
      }
      const device = await client.addDevice(path, declaration);
      return {
        json: device,
        text: printable(
          `added ${device.path} (${device.part}, ${device.driver ? `driver ${device.driver}` : "no driver"})`,
        ),
      };
    },
  );

  action(
    define(group, "remove <path>", "Forget a device. A mux must be empty.", ["device remove exhaust"]),
    async (client, [path = ""]) => {
      const device = await client.removeDevice(path);
      return { json: device, text: printable(`removed ${device.path} (${device.part})`) };
    },
  );
  controlCommand(group);
}
