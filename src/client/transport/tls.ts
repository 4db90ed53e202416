import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { checkServerIdentity, createSecureContext } from "node:tls";
import { type ChannelCredentials, type ChannelOptions, credentials } from "@grpc/grpc-js";
import { type Endpoint, withoutZone } from "../../common/endpoint.js";
import { invalid, messageOf } from "../../common/errors.js";
import { causeOf } from "../../common/files.js";
import { printable } from "../../common/text.js";

/** Each is PEM text, or the name of a file that has it. */
export interface TlsOptions {
  /** The authority of the server's certificate. The default is the system's. */
  readonly ca?: string | Uint8Array | undefined;
  /** A client certificate, and its key. */
  readonly cert?: string | Uint8Array | undefined;
  /** The client certificate's private key. */
  readonly key?: string | Uint8Array | undefined;
  /** The name that the server's certificate must have, if not the host that is connected to. */
  readonly serverName?: string | undefined;
}

export function tlsFromEnvironment({
  BUSWAY_TLS,
  BUSWAY_CA,
  BUSWAY_CERT,
  BUSWAY_KEY,
  BUSWAY_SERVER_NAME,
}: NodeJS.ProcessEnv): TlsOptions | undefined {
  const options = {
    ca: BUSWAY_CA || undefined,
    cert: BUSWAY_CERT || undefined,
    key: BUSWAY_KEY || undefined,
    serverName: BUSWAY_SERVER_NAME || undefined,
  };
  return BUSWAY_TLS === "1" || Object.values(options).some(Boolean) ? options : undefined;
}

function pem(source: string | Uint8Array | undefined): Buffer | undefined {
  if (source === undefined) return undefined;
  if (ArrayBuffer.isView(source)) return Buffer.from(source);
  if (typeof source !== "string") throw invalid("ca, cert and key must each be PEM text or the name of a file");
  if (source.includes("-----BEGIN ")) return Buffer.from(source);
  try {
    return readFileSync(source);
  } catch (error) {
    throw invalid(`cannot read ${printable(source)}: ${causeOf(error)}`);
  }
}

export function secureChannel(
  endpoint: Endpoint,
  options: TlsOptions,
): { credentials: ChannelCredentials; channelOptions: ChannelOptions } {
  const [ca, cert, key] = [pem(options.ca), pem(options.cert), pem(options.key)];
  if (Boolean(cert) !== Boolean(key)) throw invalid("a client certificate and its key go together");
  const name = options.serverName ?? (endpoint.kind === "tcp" ? withoutZone(endpoint).host : "localhost");
  if (typeof name !== "string") throw invalid("serverName must be a string");
  try {
    const context = createSecureContext({ ca, cert, key });
    return {
      credentials: credentials.createFromSecureContext(context, {
        checkServerIdentity: (_, certificate) => checkServerIdentity(name, certificate),
      }),
      // An address may not be sent as a server's name, so a stand-in is, and the check above is of the real one.
      channelOptions: { "grpc.ssl_target_name_override": isIP(name) ? "busway.invalid" : name },
    };
  } catch (error) {
    throw invalid(`the client's certificate or key cannot be used: ${messageOf(error)}`);
  }
}
