/** The page's one socket to `busway web`, which it opens again whenever it is lost. */
import { effect, signal } from "@preact/signals";
import { type Reply, type Request, SOCKET_PATH, WRONG_SECRET } from "../../cli/web/protocol.js";
import { keepSecret, returnToKeptSecret, secret } from "./secret.js";
import type { CallInput, CallName, CallResult, Failure, TopicInput, TopicName, TopicValue } from "./types.js";

const RETRY_MS = 2000;

/** It is `locked` while the page has no secret, or an old one. */
export const connection = signal<"connecting" | "open" | "lost" | "locked">("connecting");

/** Empty until the first welcome. */
export const servers = signal<readonly string[]>([]);

interface Listener<Value> {
  onValue(value: Value): void;
  /** Nothing follows it. */
  onFailure(failure: Failure): void;
}

const listeners = new Map<number, Listener<unknown>>();
let socket: WebSocket | undefined;
let lastId = 0;

function noAnswer(wireTouched: boolean): Failure {
  return { reason: "UNAVAILABLE", message: "busway web does not answer", wireTouched };
}

function receive(reply: Reply): void {
  if (reply.kind === "welcome") {
    keepSecret();
    servers.value = reply.servers;
    connection.value = "open";
  } else if (reply.kind === "value") {
    listeners.get(reply.id)?.onValue(reply.value);
  } else {
    listeners.get(reply.id)?.onFailure(reply.failure);
    listeners.delete(reply.id);
  }
}

function drop(state: "connecting" | "lost" | "locked"): void {
  if (socket) socket.onclose = null;
  socket?.close();
  socket = undefined;
  connection.value = state;
  for (const listener of listeners.values()) listener.onFailure(noAnswer(true));
  listeners.clear();
}

function open(): void {
  if (socket) return;
  const opened = new WebSocket(`ws://${location.host}${SOCKET_PATH}`);
  socket = opened;
  opened.onopen = () => opened.send(secret.peek());
  opened.onmessage = ({ data }) => receive(JSON.parse(data));
  opened.onclose = ({ code }) => {
    drop(code === WRONG_SECRET ? "locked" : "lost");
    if (code === WRONG_SECRET) returnToKeptSecret();
    else setTimeout(open, RETRY_MS);
  };
}

effect(() => {
  drop(secret.value ? "connecting" : "locked");
  if (secret.value) open();
});

function send(request: Request): void {
  socket?.send(JSON.stringify(request));
}

/** Returns a function that stops it. A request is never kept for later: a write must not go out long after its click. */
function start(
  kind: "watch" | "call",
  server: string,
  name: string,
  input: unknown,
  listener: Listener<unknown>,
): () => void {
  const id = ++lastId;
  if (connection.peek() === "open") {
    listeners.set(id, listener);
    send({ kind, id, server, name, input });
  } else {
    queueMicrotask(() => listener.onFailure(noAnswer(false)));
  }
  return () => {
    if (listeners.delete(id)) send({ kind: "stop", id });
  };
}

export function watch<Name extends TopicName>(
  server: string,
  name: Name,
  input: TopicInput<Name>,
  listener: Listener<TopicValue<Name>>,
): () => void {
  return start("watch", server, name, input, listener);
}

/** It rejects with a `Failure`. */
export function call<Name extends CallName>(
  server: string,
  name: Name,
  input: CallInput<Name>,
): Promise<CallResult<Name>> {
  return new Promise((resolve, reject) => {
    const stop = start("call", server, name, input, {
      onValue(value) {
        stop();
        resolve(value as CallResult<Name>);
      },
      onFailure: reject,
    });
  });
}
