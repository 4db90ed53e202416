import { isIPv4, isIPv6 } from "node:net";
import { invalid } from "./errors.js";
import { DEFAULT_PORT } from "./grpc.js";
import { quote } from "./text.js";

/** Where a server listens. */
export type Endpoint =
  | { readonly kind: "tcp"; readonly host: string; readonly port: number }
  | { readonly kind: "unix"; readonly path: string };

function isBareIpv6(text: string): boolean {
  // Node's pattern takes milliseconds to compile, which most addresses can be spared.
  if (!/:.*:/.test(text)) return false;
  // Node would take `fe80::1%eth0:50151` for a zone called `eth0:50151`.
  return isIPv6(text.replace(/%[\w.-]+$/, "")) && !/%.*:/.test(text);
}

/** Reads `HOST`, `HOST:PORT`, `[IPV6]:PORT` or `unix:PATH`. An IPv6 address may end in `%ZONE`. */
export function parseEndpoint(text: string): Endpoint {
  const socket = /^unix:(?:\/\/)?(.+)$/.exec(text)?.[1];
  if (socket !== undefined) return { kind: "unix", path: socket };
  if (isBareIpv6(text)) return { kind: "tcp", host: text, port: DEFAULT_PORT };
  const match = /^(?:\[([^\]]+)\]|([\w.-]+))(?::(\d{1,5}))?$/.exec(text);
  const host = match?.[1] ?? match?.[2];
  const port = Number(match?.[3] ?? DEFAULT_PORT);
  if (host === undefined || port > 65535) {
    throw invalid(`${quote(text)} is not an address: write HOST:PORT, [IPV6]:PORT or unix:PATH`);
  }
  return { kind: "tcp", host, port };
}

export function formatEndpoint(endpoint: Endpoint): string {
  if (endpoint.kind === "unix") return `unix:${endpoint.path}`;
  return `${endpoint.host.includes(":") ? `[${endpoint.host}]` : endpoint.host}:${endpoint.port}`;
}

/** An IPv6 zone names an interface of this machine, and means nothing to the other end. */
export function withoutZone<Given extends Endpoint>(endpoint: Given): Given {
  return endpoint.kind === "tcp" ? { ...endpoint, host: endpoint.host.replace(/%.*/, "") } : endpoint;
}

/** Whether traffic to it stays on this machine. */
export function isLocal(endpoint: Endpoint): boolean {
  if (endpoint.kind === "unix") return true;
  const { host } = withoutZone(endpoint);
  return host === "localhost" || host === "::1" || (isIPv4(host) && host.startsWith("127."));
}
