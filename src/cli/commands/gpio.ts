import type { Command } from "commander";
import { quote } from "../../common/text.js";
import { action, define, query } from "../command.js";
import { parseAssignment, UsageError } from "../input/operands.js";
import { table } from "../output/terminal.js";

export const FORCE_PAD = "go ahead even if that may take the pad from another function";

export function gpioCommands(program: Command): void {
  const group = define(program, "gpio", "GPIO pins and their attributes.", ["gpio get sim0/3"]);

  query(
    define(group, "list [controller]", "List the pins of every GPIO controller, or of one.", ["gpio list sim0"]),
    async (client, [name]) => {
      const controllers = await client.gpioControllers(name);
      const rows = controllers.flatMap(({ provider, pins }) =>
        pins.map((pin) => [pin.target, pin.name, pin.dpio, provider]),
      );
      return { json: controllers, text: table(["PIN", "NAME", "DPIO", "PROVIDER"], rows) };
    },
  );

  query<{ force?: boolean }>(
    define(group, "get <pin>", "Show a pin's attributes. It is CONTROLLER/PIN, or a name that is unique.", [
      "gpio get sim0/3",
    ]).option("-f, --force", FORCE_PAD),
    async (client, [target = ""], { force }) => {
      const pin = await client.pin(target).get({ force });
      const rows = pin.attributes.map(({ name, protection, value, possible }) => [
        name,
        protection,
        value,
        possible.join(","),
      ]);
      return {
        json: pin,
        text:
          table(["ATTRIBUTE", "PROTECTION", "VALUE", "POSSIBLE"], rows) +
          (pin.dpio ? `\n\nfrozen by the DPIO ${quote(pin.dpio)}` : ""),
      };
    },
  );

  action<{ force?: boolean }>(
    define(group, "set <pin> <attribute=value...>", "Set a pin's attributes, all or none.", [
      "gpio set sim0/3 output=low sim:pull=up",
    ]).option("-f, --force", FORCE_PAD),
    async (client, [target = "", ...assignments], { force }) => {
      const pairs = assignments.map(parseAssignment);
      const repeated = pairs.find(([name], index) => pairs.findIndex(([other]) => other === name) < index);
      if (repeated) throw new UsageError(`${quote(repeated[0])} is given twice`);
      const changes = pairs.map(([name, value]) => [name, /^\d{1,9}$/.test(value) ? Number(value) : value]);
      return { json: await client.pin(target).set(Object.fromEntries(changes), { force }), text: "" };
    },
  );
}
