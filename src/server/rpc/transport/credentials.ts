import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { namesOf } from "../../access/tls.js";

/** Anything else in the header is a token that no tenant has. */
export function bearerToken(authorization: string | undefined): string | undefined {
  return authorization?.replace(/^bearer +/i, "");
}

export function verifiedNames(socket: Socket): string[] {
  return socket instanceof TLSSocket && socket.authorized ? namesOf(socket.getPeerCertificate()) : [];
}
