/** Serves one open page. Whatever it started ends with its socket. */
import * as v from "valibot";
import type { WebSocket } from "ws";
import { BuswayError } from "../../common/errors.js";
import { printable, quote } from "../../common/text.js";
import { forJson } from "../output/report.js";
import { CALLS } from "./calls.js";
import type { Fleet } from "./fleet.js";
import type { Guard } from "./guard.js";
import { type Reply, type Request, WRONG_SECRET } from "./protocol.js";
import { TOPICS } from "./topics.js";

const SECRET_WAIT_MS = 30_000;
/** RFC 6455's code for a message that breaks the rules. */
const POLICY_VIOLATION = 1008;

const REQUEST = v.pipe(
  v.string(),
  v.parseJson(),
  v.variant("kind", [
    v.object({
      kind: v.picklist(["watch", "call"]),
      id: v.number(),
      server: v.string(),
      name: v.string(),
      input: v.unknown(),
    }),
    v.object({ kind: v.literal("stop"), id: v.number() }),
  ]),
);

function rowOf<Table extends object>(table: Table, name: string): Table[keyof Table] {
  if (Object.hasOwn(table, name)) return table[name as keyof Table];
  throw new BuswayError("NOT_FOUND", `busway web has nothing called ${quote(name)}`);
}

/** A browser obeys bidirectional overrides, with which a purpose or a chip's text could pass for something else. */
function forPage(_key: string, item: unknown): unknown {
  if (typeof item === "string") return printable(item);
  return item instanceof Uint8Array ? [...item] : item;
}

class OpenPage {
  readonly #running = new Map<number, AbortController>();

  constructor(
    private readonly socket: WebSocket,
    private readonly fleet: Fleet,
  ) {
    socket.on("message", (data) => {
      const request = v.safeParse(REQUEST, String(data));
      if (request.success) void this.#serve(request.output);
      else socket.close(POLICY_VIOLATION);
    });
    socket.on("close", () => {
      for (const running of this.#running.values()) running.abort();
    });
    void this.#send({ kind: "welcome", servers: fleet.servers });
  }

  /** It resolves once the system has the bytes, so a page that stops reading stops its topics and fills no memory. */
  #send(reply: Reply): Promise<unknown> {
    const text = JSON.stringify(reply, forPage);
    return new Promise((resolve) => this.socket.send(text, resolve));
  }

  async #serve(request: Request): Promise<void> {
    const { id } = request;
    this.#running.get(id)?.abort();
    if (request.kind === "stop") return;
    const running = new AbortController();
    const { signal } = running;
    this.#running.set(id, running);
    try {
      const { kind, server, name, input } = request;
      const client = await this.fleet.client(server);
      if (kind === "call") {
        await this.#send({ kind: "value", id, value: await rowOf(CALLS, name)(client, input, { signal }) });
        return;
      }
      for await (const value of rowOf(TOPICS, name)(client, input, { signal }))
        await this.#send({ kind: "value", id, value });
      throw new BuswayError("UNAVAILABLE", "the server ended the stream");
    } catch (error) {
      if (!signal.aborted) await this.#send({ kind: "failure", id, failure: forJson(error) });
    } finally {
      running.abort();
      if (this.#running.get(id) === running) this.#running.delete(id);
    }
  }
}

export function serveSocket(socket: WebSocket, guard: Guard, fleet: Fleet): void {
  const silence = setTimeout(() => socket.terminate(), SECRET_WAIT_MS).unref();
  // After an error, such as a message that is too long, the socket closes by itself.
  socket.on("error", () => {});
  socket.once("message", (data) => {
    clearTimeout(silence);
    if (guard.isSecret(String(data))) new OpenPage(socket, fleet);
    else socket.close(WRONG_SECRET);
  });
}
