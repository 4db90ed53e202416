/** One client for each server, shared by all open pages. */
import { hostname } from "node:os";
import type { Client } from "../../client/index.js";
import { parseEndpoint } from "../../common/endpoint.js";
import { BuswayError } from "../../common/errors.js";
import { list, quote } from "../../common/text.js";
import type { GlobalOptions } from "../input/global-options.js";
import { explain } from "../output/report.js";
import { warn } from "../output/terminal.js";
import { connectTo, serversOf } from "../servers.js";

/** How the page's reads appear among waiters and in the trace. */
export const CLIENT_NAME = `busway-web[${process.pid}]@${hostname()}`;

export class Fleet {
  readonly servers: readonly string[];
  readonly #clients = new Map<string, Promise<Client>>();
  readonly #closing = new AbortController();

  constructor(private readonly options: GlobalOptions) {
    this.servers = serversOf(options);
    // A server that is down may come back, but a misspelt address never will.
    for (const server of this.servers) parseEndpoint(server);
  }

  /** Once it has connected, a client reconnects by itself. Until then, each use tries again. */
  async client(server: string): Promise<Client> {
    // The operator's token must go only where the operator said.
    if (!this.servers.includes(server))
      throw new BuswayError("NOT_FOUND", `busway web was not given ${quote(server)}; it has ${list(this.servers)}`);
    let client = this.#clients.get(server);
    if (!client) {
      client = connectTo(server, this.options, { name: CLIENT_NAME, signal: this.#closing.signal });
      this.#clients.set(server, client);
      client.catch(() => this.#clients.delete(server));
    }
    return client;
  }

  /** Says on the terminal which servers cannot be reached just now. */
  tryAll(): void {
    for (const server of this.servers)
      this.client(server).catch(
        (error: unknown) => this.#closing.signal.aborted || warn(`${server}: ${explain(error)}`),
      );
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.allSettled([...this.#clients.values()].map(async (client) => (await client).close()));
  }
}
