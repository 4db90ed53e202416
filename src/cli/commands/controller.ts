import type { Command } from "commander";
import type { Property, PropertyValue } from "../../client/index.js";
import { BuswayError } from "../../common/errors.js";
import { list, quote, suggestion } from "../../common/text.js";
import { action, define, query } from "../command.js";
import { noMore, parseAssignment, UsageError } from "../input/operands.js";
import { facts, table } from "../output/terminal.js";

function text(value: PropertyValue | undefined): string {
  return value === undefined ? "unknown" : String(value);
}

function propertyTable(properties: readonly Property[]): string {
  const rows = properties.map(({ name, type, permission, value, default: initial, possible }) =>
    permission === "rw"
      ? [name, type, permission, text(initial), possible.map(text).join(","), text(value)]
      : [name, type, permission, "", "", text(value)],
  );
  return table(["PROPERTY", "TYPE", "PERM", "DEFAULT", "POSSIBLE", "VALUE"], rows);
}

const PREFIXES: Readonly<Record<string, number>> = { k: 1e3, K: 1e3, M: 1e6 };

/** A number may end in k or M, with or without Hz. */
function parseValue(value: string): PropertyValue {
  const [, amount, prefix = ""] = /^(\d+(?:\.\d+)?)([kKM]?)(?:Hz)?$/.exec(value) ?? [];
  return amount === undefined ? value : Number(amount) * (PREFIXES[prefix] ?? 1);
}

export function controllerCommands(program: Command): void {
  const group = define(program, "controller", "Controllers and their properties.", ["controller list"]);

  query(define(group, "list", "List the controllers.", ["controller list"]), async (client) => {
    const { controllers } = await client.tree();
    const rows = controllers.map(({ name, type, ports, backend }) => [name, type, ports.length, backend]);
    return { json: controllers, text: table(["NAME", "TYPE", "PORTS", "BACKEND"], rows) };
  });

  query(
    define(group, "get <controller> [property...]", "Show a controller's properties.", [
      "controller get i2c1",
      "controller get i2c1 speed",
    ]),
    async (client, [path = "", ...wanted]) => {
      const all = await client.properties(path);
      const names = all.map(({ name }) => name);
      const unknown = wanted.find((name) => !names.includes(name));
      if (unknown !== undefined) {
        throw new BuswayError(
          "NOT_FOUND",
          `there is no property ${quote(unknown)} (properties: ${list(names)})${suggestion(unknown, names)}`,
          { path },
        );
      }
      const properties = all.filter(({ name }) => wanted.length === 0 || wanted.includes(name));
      return { json: properties, text: propertyTable(properties) };
    },
  );

  action(
    define(group, "set <controller> <property=value...>", "Set a property, once the controller is free.", [
      "controller set i2c1 speed=400000",
    ]),
    async (client, [path = "", first = "", ...rest]) => {
      const [name, value, ...extra] = first.includes("=") ? [...parseAssignment(first), ...rest] : [first, ...rest];
      if (value === undefined) throw new UsageError(`give ${quote(name)} a value, as in speed=400000`);
      noMore(extra);
      const property = await client.setProperty(path, name, parseValue(value));
      return { json: property, text: facts([[property.name, text(property.value)]]) };
    },
  );
}
