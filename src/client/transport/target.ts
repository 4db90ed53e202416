/** An endpoint, as grpc-js wants it named. */
import { experimental } from "@grpc/grpc-js";
import { type Endpoint, formatEndpoint, parseEndpoint, withoutZone } from "../../common/endpoint.js";

const ZONED = "busway-zoned";

/**
 * grpc-js makes a URL of the address that it dials, and a URL cannot have an IPv6 zone. This resolver
 * gives it the whole address to dial, and the address without its zone for the URL.
 */
class ZonedResolver implements experimental.Resolver {
  #hasAnswered = false;

  constructor(
    private readonly target: experimental.GrpcUri,
    private readonly listener: experimental.ResolverListener,
  ) {}

  static getDefaultAuthority({ path }: experimental.GrpcUri): string {
    return formatEndpoint(withoutZone(parseEndpoint(path)));
  }

  /** grpc-js asks again after each failure to connect, and would never stop if it were answered each time. */
  updateResolution(): void {
    if (this.#hasAnswered) return;
    this.#hasAnswered = true;
    const addresses = [parseEndpoint(this.target.path)];
    process.nextTick(() => this.listener(experimental.statusOrFromValue([{ addresses }]), {}, null, ""));
  }

  /** An idle channel destroys its resolver, and uses it again later. */
  destroy(): void {
    this.#hasAnswered = false;
  }
}

export function grpcTarget(endpoint: Endpoint): string {
  const address = formatEndpoint(endpoint);
  if (endpoint.kind === "unix") return address;
  // Without a scheme, a host called "unix" or "dns" would be taken for one.
  if (!endpoint.host.includes("%")) return `dns:///${address}`;
  experimental.registerResolver(ZONED, ZonedResolver);
  return `${ZONED}:${address}`;
}
