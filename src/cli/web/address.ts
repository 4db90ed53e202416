/** Where the page is served. */
import { once } from "node:events";
import type { AddressInfo, Server } from "node:net";
import { type Endpoint, formatEndpoint, isLocal, parseEndpoint } from "../../common/endpoint.js";
import { messageOf } from "../../common/errors.js";
import { quote } from "../../common/text.js";
import { UsageError } from "../input/operands.js";

/** A fixed port makes one operator's links work for another. */
export const DEFAULT_WEB_ADDRESS = "127.0.0.1:50180";

export type WebAddress = Extract<Endpoint, { kind: "tcp" }>;

function parse(text: string): WebAddress {
  const endpoint = parseEndpoint(text);
  if (endpoint.kind !== "tcp" || !/:\d+$/.test(text) || text.includes("%") || text === endpoint.host)
    throw new UsageError(`--listen takes HOST:PORT, such as ${DEFAULT_WEB_ADDRESS}, and not ${quote(text)}`);
  if (isLocal(endpoint)) return endpoint;
  throw new UsageError(
    `${quote(text)} is not a loopback address. The page has your credentials and no TLS: to see it from another machine, forward its port with ssh -L`,
  );
}

async function bind(server: Server, address: WebAddress): Promise<WebAddress> {
  try {
    await once(server.listen(address.port, address.host), "listening");
  } catch (error) {
    throw new Error(`cannot listen on ${formatEndpoint(address)}: ${messageOf(error)}`);
  }
  return { ...address, port: (server.address() as AddressInfo).port };
}

/** Gives the address that it got. */
export function listen(server: Server, asked: string | undefined): Promise<WebAddress> {
  if (asked !== undefined) return bind(server, parse(asked));
  const usual = parse(DEFAULT_WEB_ADDRESS);
  return bind(server, usual).catch(() => bind(server, { ...usual, port: 0 }));
}
