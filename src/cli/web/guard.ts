/**
 * Keeps everyone but the operator's own page out. Another user of this machine lacks the secret. Another site in the
 * operator's browser has the wrong Origin or, if it points its own name at 127.0.0.1, the wrong Host.
 */
import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { formatEndpoint } from "../../common/endpoint.js";
import type { WebAddress } from "./address.js";

/** No inline script or style, nothing from elsewhere, no framing, and no way to turn a string into markup. */
const CONTENT_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

/** On every response. */
export const GUARD_HEADERS = {
  "content-security-policy": CONTENT_POLICY,
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store",
};

function digest(text: string): Buffer {
  return createHash("sha256").update(text).digest();
}

export class Guard {
  readonly #secret = randomBytes(24).toString("base64url");
  /** The address's own name and `localhost`, as a browser writes them. */
  readonly #hosts: readonly string[];

  constructor(address: WebAddress) {
    this.#hosts = [address.host, "localhost"].map(
      (host) => new URL(`http://${formatEndpoint({ ...address, host })}`).host,
    );
  }

  /** The secret is in the fragment, which a browser sends to nobody. */
  get url(): string {
    return `http://${this.#hosts[0]}/#secret=${this.#secret}`;
  }

  /** For the page's files, which are the same for everyone. A browser sends no Origin when it follows a link. */
  admitsRequest({ host = "", origin }: IncomingHttpHeaders): boolean {
    return this.#hosts.includes(host) && (origin === undefined || origin === `http://${host}`);
  }

  /** For the socket, which also needs the secret before it does anything. */
  admitsSocket(headers: IncomingHttpHeaders): boolean {
    return headers.origin !== undefined && this.admitsRequest(headers);
  }

  isSecret(text: string): boolean {
    return timingSafeEqual(digest(text), digest(this.#secret));
  }
}
