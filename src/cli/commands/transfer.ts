/** `transfer`, after i2ctransfer. */
import type { Command } from "commander";
import type { Client, Message } from "../../client/index.js";
import { addressValue, isTenBit, parseAddress } from "../../common/address.js";
import { hex, quote } from "../../common/text.js";
import { action, define } from "../command.js";
import { accessOptions, byteList, type ToolOptions, withToolFlags } from "../input/i2c-tools.js";
import { asPort, parseNumber, UsageError } from "../input/operands.js";
import type { Report } from "../output/report.js";
import { addressText } from "../output/terminal.js";

/** How a byte's suffix fills the rest of its message. `p` is i2ctransfer's pseudo-random sequence. */
const FILLS: Readonly<Record<string, (byte: number) => number>> = {
  "=": (byte) => byte,
  "+": (byte) => byte + 1,
  "-": (byte) => byte - 1,
  p(byte) {
    const mixed = ((byte ^ 27) + 13) & 0xff;
    return (mixed << 1) | (mixed >> 7);
  },
};

function takeData(words: string[], length: number, heading: string): Uint8Array {
  const data = new Uint8Array(length);
  for (let index = 0; index < length; ) {
    const word = words.shift();
    if (word === undefined || /^[rw]/.test(word))
      throw new UsageError(`${quote(heading)} needs ${length} bytes of data, and has ${index}`);
    const fill = FILLS[word.slice(-1)];
    let byte = parseNumber("a byte", fill ? word.slice(0, -1) : word, 0, 0xff);
    data[index++] = byte;
    while (fill && index < length) {
      byte = fill(byte) & 0xff;
      data[index++] = byte;
    }
  }
  return data;
}

type Destination = Pick<Message, "address" | "tenBit">;

function parseDestination(text: string): Destination {
  const address = parseAddress(/^0[0-7]+$/.test(text) ? hex(Number.parseInt(text, 8)) : text);
  if (address === undefined) throw new UsageError(`${quote(text)} is not an address`);
  return { address: addressValue(address), tenBit: isTenBit(address) };
}

/** A message with no address goes where the one before it went. */
export function parseMessages(operands: readonly string[]): Message[] {
  const words = [...operands];
  const messages: Message[] = [];
  let destination: Destination = {};
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    const [, direction, size, address] = /^([rw])(\w+)(?:@(.+))?$/.exec(word) ?? [];
    if (!direction) throw new UsageError(`${quote(word)} is not a message such as w2@0x50 or r16`);
    const length = parseNumber("a message's length", size, 0, 0xffff);
    if (address !== undefined) destination = parseDestination(address);
    messages.push({
      ...destination,
      ...(direction === "r" ? { read: length } : { write: takeData(words, length, word) }),
    });
  }
  return messages;
}

/** `r?` reads a count and that many bytes. The API has that only as an SMBus block read, which has one shape. */
async function readCounted(
  client: Client,
  where: string,
  before: readonly Message[],
  options: ToolOptions,
): Promise<Uint8Array> {
  const [first, ...others] = before;
  const [command, ...more] = first && "write" in first ? first.write : [];
  if (!first || command === undefined || others.length + more.length > 0)
    throw new UsageError("r? works only after a single write of one byte, as in w1@0x60 0x99 r?");
  const { address, tenBit = false } = first;
  const port = address === undefined ? undefined : await asPort(client, where);
  if (address !== undefined && port === undefined) throw new UsageError("with r?, give an address only after a port");
  const path = address === undefined ? where : `${port}/${addressText({ address, tenBit })}`;
  const block = await client.device(path, accessOptions(options)).readBlock(command);
  return Uint8Array.of(block.length, ...block);
}

async function transfer(
  client: Client,
  [where = "", ...operands]: readonly string[],
  options: ToolOptions & { verbose?: true },
): Promise<Report> {
  const counted = operands.at(-1) === "r?";
  const messages = parseMessages(counted ? operands.slice(0, -1) : operands);
  if (messages[0]?.address === undefined && (await asPort(client, where)) !== undefined) {
    throw new UsageError(`${quote(where)} is a port, so the first message needs an address, as in w1@0x50`);
  }
  const block = counted ? await readCounted(client, where, messages, options) : undefined;
  const reads = block ? [block] : await client.device(where, accessOptions(options)).transferMessages(messages);
  if (block) messages.push({ address: messages[0]?.address, read: block.length });
  const unread = [...reads];
  const described = messages.map((message, index) => {
    const [direction, bytes] = "read" in message ? ["read", unread.shift() ?? []] : ["write", message.write];
    const to = message.address === undefined ? "" : `addr ${hex(message.address)}, `;
    return `msg ${index}: ${to}${direction}, len ${bytes.length}${bytes.length > 0 ? `, buf ${byteList(Uint8Array.from(bytes))}` : ""}`;
  });
  return {
    json: { path: where, reads },
    text: (options.verbose ? described : reads.filter((read) => read.length > 0).map(byteList)).join("\n"),
  };
}

export function transferCommand(program: Command): void {
  const description =
    "Run one I2C transfer, as i2ctransfer does. A message is rLENGTH, or wLENGTH and its bytes, with @ADDRESS if the path " +
    "is a port. A byte that ends in =, + or - fills the rest of its message, staying, rising or falling. " +
    "After a write of one byte, r? reads an SMBus block.";
  action(
    withToolFlags(
      define(program, "transfer <path> <message...>", description, [
        "transfer fru w2 0 0 r16",
        "transfer i2c1/0 w2@0x54 0 0 r16",
      ]),
    ).option("-v, --verbose", "print every message, not just what was read"),
    transfer,
  );
}
