import { type Command, Option } from "commander";
import type { Client, Tree, TreeChange } from "../../client/index.js";
import { printable } from "../../common/text.js";
import { action, define, query, session, untilInterrupted } from "../command.js";
import type { GlobalOptions } from "../input/global-options.js";
import { print, table, toJson } from "../output/terminal.js";
import { GRAPHS } from "../output/tree-graph.js";
import { drawTree, lastComponent, quarantineNote } from "../output/tree-text.js";

const FORMATS = { text: drawTree, ...GRAPHS };

function describeChange(change: TreeChange): string {
  if (change.kind === "snapshot") return drawTree(change.tree);
  if (change.kind === "port")
    return printable(`${change.port.path} ${quarantineNote(change.port) ?? "is out of quarantine"}`);
  return printable(`${change.kind} ${change.device.path} ${change.device.part}`);
}

async function watch(
  client: Client,
  path: string | undefined,
  { json }: GlobalOptions,
  signal: AbortSignal,
): Promise<void> {
  for await (const change of client.watchTree(path, { signal })) {
    print(json ? toJson(change) : describeChange(change));
  }
}

function muxTable({ devices }: Tree): { json: unknown; text: string } {
  const muxes = devices.filter(({ mux }) => mux);
  const rows = muxes.map(({ path, part, label, mux }) => [
    path,
    part,
    label,
    mux?.ports.map(lastComponent).join(","),
    mux?.openPort ? `open on ${lastComponent(mux.openPort)}` : mux?.state,
  ]);
  return { json: muxes, text: table(["PATH", "PART", "LABEL", "PORTS", "STATE"], rows) };
}

export function treeCommands(program: Command): void {
  query<{ format: keyof typeof FORMATS }>(
    define(program, "tree [path]", "Draw the tree, whole or under a path.", [
      "tree",
      "tree i2c1/0/0x72",
      "tree --format dot",
    ]).addOption(
      new Option("--format <format>", "for a terminal, Graphviz or Mermaid")
        .choices(Object.keys(FORMATS))
        .default("text")
        .conflicts("json"),
    ),
    async (client, [path], { format }) => {
      const tree = await client.tree(path);
      return { json: tree, text: FORMATS[format](tree) };
    },
  );

  session(
    define(program, "watch [path]", "Draw the tree, then print each change to it until interrupted.", ["watch i2c1"]),
    (client, [path], options) => untilInterrupted((signal) => watch(client, path, options, signal)),
  );

  const port = define(program, "port", "Ports: the segments where devices sit.", ["port list"]);
  query(
    define(port, "list [path]", "List the ports of controllers and muxes.", ["port list i2c1"]),
    async (client, [path]) => {
      const { ports } = await client.tree(path);
      return {
        json: ports,
        text: table(
          ["PATH", "OF", "DEVICES", "STATE"],
          ports.map((one) => [one.path, one.parent, one.deviceCount, quarantineNote(one)]),
        ),
      };
    },
  );

  action(
    define(port, "retry <port>", "Try a quarantined port now.", ["port retry i2c1/0/0x72/3"]),
    async (client, [path = ""]) => {
      await client.retryPort(path);
      return { json: { path }, text: printable(`${path} is in service`) };
    },
  );

  const mux = define(program, "mux", "Muxes, which the server switches.", ["mux list"]);
  query(
    define(mux, "list [path]", "List the muxes, and what is known of their switches.", ["mux list i2c1"]),
    async (client, [path]) => muxTable(await client.tree(path)),
  );
}
