/** The access file. */
import * as v from "valibot";
import { described, fields, flag, integer, mapping, matching, name, VERSION_1 } from "../../common/schema.js";

export const RIGHTS = ["read", "write", "lock", "reserve", "configure", "admin"] as const;
export type Right = (typeof RIGHTS)[number];

/** Stands for every path, pin or DPIO. */
export const EVERYTHING = "*";

export const GRANT_FIELDS = {
  path: described('A controller, port or device, with all that is under it, or "*".', v.optional(v.string())),
  dpio: described('A DPIO\'s name, or "*".', v.optional(v.string())),
  gpio: described('A GPIO controller or one pin, or "*".', v.optional(v.string())),
  allow: described(
    "What it allows. None implies another.",
    v.pipe(v.array(v.picklist(RIGHTS)), v.minLength(1, "expected at least one right")),
  ),
  undeclared: flag(
    "Below a mux, also reach addresses where nothing is declared, which may belong to an undeclared part upstream.",
  ),
  registers: described("Allow writes to these registers only.", v.optional(v.array(integer(0, 0x1ffff)))),
};

function oneOrMore(
  item: v.GenericSchema<string>,
  what: string,
): v.GenericSchema<unknown, string | string[] | undefined> {
  return v.optional(v.union([item, v.array(item)], `expected ${what}, or a list of them`));
}

export const TENANT_FIELDS = {
  "token-sha256": described(
    "The SHA-256 of its bearer token, from `busway token`. A list lets a token be replaced without a gap.",
    oneOrMore(
      v.pipe(v.string(), v.regex(/^[0-9a-fA-F]{64}$/, "expected 64 hex digits: the token's hash, never the token")),
      "a token's hash",
    ),
  ),
  certificate: described(
    "The CN or a SAN of its client certificate.",
    oneOrMore(matching(/^\S.*$/, "a name"), "a name"),
  ),
  "max-hold-ms": described(
    "The longest that it may hold a controller. The default is the server's --max-hold.",
    v.optional(integer(1, 2 ** 31 - 1)),
  ),
  "max-reservation-ms": described(
    "The longest that one of its reservations may last, with extensions. The default is the server's, which is 4 hours.",
    v.optional(integer(1, 2 ** 31 - 1)),
  ),
  grants: described("What it may do. Everything else is denied.", v.array(fields(GRANT_FIELDS))),
};

export const ACCESS_FIELDS = {
  $schema: v.optional(v.string()),
  version: VERSION_1,
  tenants: described("The tenants, by name.", mapping(name, v.unknown())),
};
