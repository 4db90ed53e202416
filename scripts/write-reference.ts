/** Writes cli.md and rpc.md into a folder, from the commands and from the proto files' comments. */
import { execFileSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  createFileRegistry,
  type DescEnum,
  type DescField,
  type DescFile,
  type DescMessage,
  type DescMethod,
  fromBinary,
  ScalarType,
} from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import type { Command } from "commander";
import { buildProgram } from "../src/cli/program.js";

const NOTICE = "<!-- Written by `npm run generate`. Do not edit. -->";

/** Outside code spans, angle brackets would be taken for HTML. */
function prose(text: string): string {
  return text.replace(/`[^`]*`|</g, (match) => (match === "<" ? "&lt;" : match));
}

function table(heading: readonly string[], rows: readonly (readonly string[])[]): string[] {
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell) => prose(cell).replace(/\s+/g, " ").replaceAll("|", "\\|")).join(" | ")} |`;
  return rows.length === 0 ? [] : [[heading, heading.map(() => "---"), ...rows].map(line).join("\n")];
}

function link(title: string): string {
  return `[${title}](#${title.toLowerCase().replaceAll(".", "").replaceAll(" ", "-")})`;
}

function optionTable(command: Command): string[] {
  const help = command.createHelp();
  const options = command.options.filter(({ hidden }) => !hidden);
  return table(
    ["Option", "Meaning"],
    options.map((option) => [`\`${option.flags}\``, help.optionDescription(option)]),
  );
}

/** Commander has no getter for the text that follows the help, where the examples are. */
function examples(command: Command): string {
  let text = "";
  command.configureHelp({ formatHelp: () => "" }).configureOutput({ writeOut: (more) => (text += more) });
  command.outputHelp();
  return `\`\`\`sh\n${(text.match(/(?<=^ {2})\S.*$/gm) ?? []).join("\n")}\n\`\`\``;
}

function commandsUnder(parent: Command): Command[] {
  const visible = parent.createHelp().visibleCommands(parent);
  return parent.commands
    .filter((one) => visible.includes(one))
    .flatMap((one) => (one.commands.length > 0 ? commandsUnder(one) : one));
}

function fullName(command: Command): string {
  return command.parent ? `${fullName(command.parent)} ${command.name()}` : command.name();
}

function cliReference(program: Command): string[] {
  const commands = commandsUnder(program);
  return [
    "# Command reference",
    NOTICE,
    program.description(),
    "The exit status is 0 when done, 1 after a failure, and 2 for a wrong command line. Colour is used only on a\n" +
      "terminal, and never with `NO_COLOR`. For scripts written for i2c-tools, see [i2c-tools](i2c-tools.md).",
    ...table(
      ["Command", "Purpose"],
      commands.map((one) => [link(fullName(one)), one.summary()]),
    ),
    "## Options of every command",
    ...optionTable(program),
    ...commands.flatMap((command) => [
      `## ${fullName(command)}`,
      `\`${fullName(command)} ${command.usage()}\``,
      prose(command.description()),
      ...optionTable(command),
      examples(command),
    ]),
  ];
}

const RPC_OPENING = `The API is the package \`busway.v1\`, in \`proto/\`. The server also has gRPC's health and reflection services.

| Request header | Meaning |
| --- | --- |
| \`authorization\` | \`Bearer TOKEN\`, when the server has [tenants](security.md). |
| \`busway-hold\` | The token of a [hold](locking.md) to work inside. |
| \`busway-client\` | How this client appears among holders and waiters. It is not verified. |

A failed call has its reason's name in the \`busway-reason\` trailer, and a whole [Error](#error) in the standard
\`grpc-status-details-bin\` trailer. Test the [reason](errors.md), never the message. Leave automatic retries off:
a transfer whose answer was lost may have been done.

With reflection, \`buf curl\` needs no files:

\`\`\`sh
buf curl --protocol grpc --http2-prior-knowledge -d '{"path": "i2c1"}' http://127.0.0.1:50151/busway.v1.TreeService/GetTree
\`\`\`

With TLS, write \`https\`, and give \`--cacert FILE\` and \`-H "authorization: Bearer TOKEN"\` in place of \`--http2-prior-knowledge\`.

Any gRPC toolchain can generate a client. For Python:

\`\`\`sh
python3 -m grpc_tools.protoc -I proto --python_out=. --grpc_python_out=. proto/busway/v1/*.proto
\`\`\`

The npm package has the same \`proto/\`, and protobuf-es code for each file: \`busway/gen/io_pb\` and so on.`;

/** The numbers of descriptor.proto's fields, of which a source location's path is made. */
const FILE = { messages: 4, enums: 5, services: 6 };
const MESSAGE = { messages: 3, enums: 4, oneofs: 8 };
const MEMBERS = 2;

function typeLink({ typeName }: DescMessage | DescEnum): string {
  return typeName.startsWith("busway.v1.") ? link(localName(typeName)) : typeName;
}

function localName(typeName: string): string {
  return typeName.replace("busway.v1.", "");
}

function typeOf(field: DescField): string {
  const scalar = (type: ScalarType): string => ScalarType[type].toLowerCase();
  const named = field.message ?? field.enum;
  const element = named ? typeLink(named) : scalar(field.scalar ?? ScalarType.BYTES);
  if (field.fieldKind === "map") return `map of ${scalar(field.mapKey)} to ${element}`;
  if (field.fieldKind === "list") return `repeated ${element}`;
  if (field.oneof) return `${element}, one of \`${field.oneof.name}\``;
  return field.proto.proto3Optional ? `optional ${element}` : element;
}

function signature({ input, output, proto }: DescMethod): string {
  const side = (streams: boolean, message: DescMessage): string => `${streams ? "stream of " : ""}${typeLink(message)}`;
  return `${side(proto.clientStreaming, input)} → ${side(proto.serverStreaming, output)}`;
}

function fileReference(file: DescFile): string[] {
  const comments = new Map(
    file.proto.sourceCodeInfo?.location.map(({ path, leadingComments, trailingComments }) => [
      path.join(),
      (leadingComments + trailingComments).replace(/^ /gm, "").trim(),
    ]),
  );
  const comment = (...path: number[]): string => prose(comments.get(path.join()) ?? "");
  const enumeration = ({ typeName, values }: DescEnum, at: number[]): string[] => [
    `### ${localName(typeName)}`,
    comment(...at),
    ...table(
      ["Value", "Number", "Meaning"],
      values.map(({ name, number }, index) => [`\`${name}\``, `${number}`, comment(...at, MEMBERS, index)]),
    ),
  ];
  const message = (
    { typeName, fields, oneofs, nestedMessages, nestedEnums, proto }: DescMessage,
    at: number[],
  ): string[] => [
    `### ${localName(typeName)}`,
    comment(...at),
    ...table(
      ["Field", "Number", "Type", "Meaning"],
      fields.map((field, index) => [
        `\`${field.name}\``,
        `${field.number}`,
        typeOf(field),
        comment(...at, MEMBERS, index),
      ]),
    ),
    ...oneofs.map(({ name }, index) => `\`${name}\`: ${comment(...at, MESSAGE.oneofs, index)}`),
    ...nestedMessages.flatMap((one) => message(one, [...at, MESSAGE.messages, proto.nestedType.indexOf(one.proto)])),
    ...nestedEnums.flatMap((one, index) => enumeration(one, [...at, MESSAGE.enums, index])),
  ];
  return [
    `## ${file.proto.name}`,
    ...file.services.flatMap(({ name, methods }, service) => [
      `### ${name}`,
      comment(FILE.services, service),
      ...methods.flatMap((method, index) => [
        `#### ${method.name}`,
        signature(method),
        comment(FILE.services, service, MEMBERS, index),
      ]),
    ]),
    ...file.messages.flatMap((one, index) => message(one, [FILE.messages, index])),
    ...file.enums.flatMap((one, index) => enumeration(one, [FILE.enums, index])),
  ];
}

function rpcReference(): string[] {
  const image = execFileSync("buf", ["build", "proto", "--as-file-descriptor-set", "--output", "-"], {
    maxBuffer: 2 ** 26,
  });
  const files = [...createFileRegistry(fromBinary(FileDescriptorSetSchema, image)).files]
    .filter(({ proto }) => proto.package === "busway.v1")
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  const services = files.flatMap((file) => file.services);
  return [
    "# RPC reference",
    NOTICE,
    RPC_OPENING,
    ...table(
      ["Service", "Methods"],
      services.map(({ name, methods }) => [link(name), methods.map((method) => link(method.name)).join(", ")]),
    ),
    ...files.flatMap(fileReference),
  ];
}

const [folder = "docs"] = process.argv.slice(2);
mkdirSync(folder, { recursive: true });
for (const [name, blocks] of Object.entries({
  "cli.md": cliReference(await buildProgram()),
  "rpc.md": rpcReference(),
})) {
  writeFileSync(join(folder, name), `${blocks.filter(Boolean).join("\n\n")}\n`);
}
