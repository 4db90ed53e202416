/**
 * Unruly tenants: `flood.ts ADDRESS MOST_MS TOKEN...`. It floods every RPC until SIGTERM or that time, and then
 * prints how its calls ended. It speaks HTTP/2 itself, since a gRPC client has too many manners.
 */
import { type ClientHttp2Session, connect, constants } from "node:http2";
import { setTimeout } from "node:timers/promises";
import { API, STANDARD } from "../../src/server/rpc/services/table.js";
import { seeded } from "../support/random.js";
import { headersFor } from "../support/rude.js";
import { requestsFor } from "./requests.js";

const CONNECTIONS_PER_TENANT = 8;
/** With all connections together, more than a tenant may have. */
const CALLS_PER_CONNECTION = 140;

const [address, mostMs, ...tokens] = process.argv.slice(2);
const methods = [...API, ...STANDARD]
  .flatMap(({ service }) => service.methods)
  .map((method) => ({ method, requests: requestsFor(method) }));
const tally = { calls: 0, cancelled: 0, statuses: {}, untried: new Set(methods.map(({ method }) => method.name)) };

/** Resolves once the call is over. */
function call(session: ClientHttp2Session, token: string, random: (below: number) => number) {
  const { method, requests } = methods[random(methods.length)];
  const request = requests[random(requests.length)];
  const stream = session.request(headersFor(method, token));
  tally.calls++;
  tally.untried.delete(method.name);
  const count = ({ "grpc-status": status }) => {
    if (status !== undefined) tally.statuses[status] = (tally.statuses[status] ?? 0) + 1;
  };
  stream.on("response", count).on("trailers", count);
  // Some never read their replies, and some never finish their request.
  if (random(4) > 0) stream.resume();
  if (random(10) === 0) stream.write(request.subarray(0, -1));
  else if (method.methodKind === "bidi_streaming") stream.write(request);
  else stream.end(request);
  const timer = globalThis.setTimeout(() => {
    tally.cancelled++;
    stream.close(constants.NGHTTP2_CANCEL);
    stream.destroy();
  }, random(4000));
  return new Promise((resolve) => stream.on("error", () => {}).on("close", resolve)).then(() => clearTimeout(timer));
}

function floodOneConnection(id: number) {
  const open = () => connect(`http://${address}`, { maxSessionMemory: 1000 }).on("error", () => {});
  let session = open();
  for (let slot = 0; slot < CALLS_PER_CONNECTION; slot++) {
    const random = seeded(id * CALLS_PER_CONNECTION + slot);
    void (async () => {
      for (;;) {
        if (session.closed || session.destroyed) session = open();
        await call(session, tokens[id % tokens.length], random);
        await setTimeout(random(1000));
      }
    })();
  }
}

function finish() {
  console.log(JSON.stringify({ ...tally, untried: [...tally.untried] }));
  process.exit(0);
}

for (let id = 0; id < CONNECTIONS_PER_TENANT * tokens.length; id++) floodOneConnection(id);
process.on("SIGTERM", finish);
console.log("flooding");
await setTimeout(Number(mostMs));
finish();
