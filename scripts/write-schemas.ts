/** Writes the JSON Schemas of the files that users write, from the definitions that check those files. */

import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { toJsonSchema } from "@valibot/to-json-schema";
import type * as v from "valibot";
import type { Fields } from "../src/common/schema.js";
import { ACCESS_FIELDS, TENANT_FIELDS } from "../src/server/access/format.js";
import { COMMON_STATE } from "../src/server/backends/sim/chip.js";
import { describedModel } from "../src/server/backends/sim/models/described.js";
import { MODELS } from "../src/server/backends/sim/models/table.js";
import { DEVICE_FIELDS } from "../src/server/board/declaration.js";
import { BOARD_FIELDS, CONTROLLER, DPIO_FIELDS, GPIO_CONTROLLER } from "../src/server/board/format.js";
import { PARTS_FILE_FIELDS } from "../src/server/board/own-parts.js";
import { PART } from "../src/server/drivers/described/format.js";
import { DRIVERS } from "../src/server/drivers/table.js";

type Json = Record<string, unknown>;

/** What `src/common/schema.ts` notes on the schemas that it makes, and valibot's own wrappers. */
interface Annotated extends v.GenericSchema {
  readonly description?: string;
  readonly fields?: Fields;
  readonly mapping?: { readonly key: v.GenericSchema; readonly value: v.GenericSchema };
  readonly wrapped?: v.GenericSchema;
  readonly item?: v.GenericSchema;
  readonly options?: readonly v.GenericSchema[];
  readonly default?: unknown;
}

function shape(schema: Annotated): Json {
  if (schema.fields) return object(schema.fields);
  if (schema.mapping) {
    return {
      type: ["object", "null"],
      propertyNames: convert(schema.mapping.key),
      additionalProperties: convert(schema.mapping.value),
    };
  }
  if (schema.wrapped) {
    const inner =
      schema.type === "nullish" ? { anyOf: [convert(schema.wrapped), { type: "null" }] } : convert(schema.wrapped);
    return { ...inner, default: schema.default };
  }
  if (schema.item) return { type: "array", items: convert(schema.item) };
  if (schema.type === "union" || schema.type === "lazy") return { anyOf: schema.options?.map(convert) };
  const { $schema: _, ...json } = toJsonSchema(schema, { typeMode: "input", errorMode: "ignore" });
  return json;
}

function convert(schema: Annotated): Json {
  return { ...(schema.description && { description: schema.description }), ...shape(schema) };
}

function object(fields: Fields, extra: Json = {}): Json {
  const entries = Object.entries(fields);
  return {
    type: "object",
    properties: { ...Object.fromEntries(entries.map(([key, schema]) => [key, convert(schema)])), ...extra },
    required: entries.filter(([, { type }]) => type !== "optional" && type !== "nullish").map(([key]) => key),
    additionalProperties: false,
  };
}

/** A schema cannot choose a driver as the server does, so it allows the keys of every driver and model. */
function anyOf(alternatives: readonly Fields[]): Json {
  const choices = new Map<string, Map<string, Json>>();
  for (const [key, schema] of alternatives.flatMap((fields) => Object.entries(fields))) {
    const json = convert(schema);
    choices.set(key, (choices.get(key) ?? new Map<string, Json>()).set(JSON.stringify(json), json));
  }
  return Object.fromEntries(
    [...choices].map(([key, all]) => [key, all.size === 1 ? [...all.values()][0] : { anyOf: [...all.values()] }]),
  );
}

function partsSection(): Json {
  return {
    ...convert(BOARD_FIELDS.parts),
    propertyNames: convert(DEVICE_FIELDS.part),
    additionalProperties: convert(PART),
  };
}

function board(): Json {
  const parts = DRIVERS.flatMap((driver) => driver.parts.map((part) => ({ driver, part })));
  const readings = {
    description: "Each reading's value, or null for none.",
    type: "object",
    additionalProperties: { type: ["number", "null"] },
  };
  const models = [...MODELS, describedModel("", { "register-bytes": 2 })];
  const sim = object(COMMON_STATE, { ...anyOf(models.map(({ state }) => state)), sensors: readings });
  const device = object(DEVICE_FIELDS, { ...anyOf(parts.map(({ driver, part }) => driver.settings(part))), sim });
  // A part that is not built in may be described anywhere, with settings of any name.
  const withOwnSettings = {
    ...device,
    additionalProperties: { type: ["number", "boolean"] },
    anyOf: [
      { propertyNames: { enum: Object.keys(device["properties"] as Json) } },
      { properties: { part: { not: { enum: parts.map(({ part }) => part) } } } },
    ],
  };
  const controller = { ...convert(CONTROLLER), minProperties: 1 };
  return object(BOARD_FIELDS, {
    controllers: { ...convert(BOARD_FIELDS.controllers), additionalProperties: controller },
    gpio: { ...convert(BOARD_FIELDS.gpio), additionalProperties: { ...convert(GPIO_CONTROLLER), minProperties: 1 } },
    dpios: { ...convert(BOARD_FIELDS.dpios), additionalProperties: object(DPIO_FIELDS) },
    parts: partsSection(),
    devices: {
      ...convert(BOARD_FIELDS.devices),
      additionalProperties: { anyOf: [convert(DEVICE_FIELDS.part), withOwnSettings] },
    },
  });
}

function access(): Json {
  const tenant = { ...object(TENANT_FIELDS), anyOf: [{ required: ["token-sha256"] }, { required: ["certificate"] }] };
  return object(ACCESS_FIELDS, { tenants: { ...convert(ACCESS_FIELDS.tenants), additionalProperties: tenant } });
}

const parts = object(PARTS_FILE_FIELDS, { parts: partsSection() });
const [folder = "schemas"] = process.argv.slice(2);
mkdirSync(folder, { recursive: true });
for (const [name, schema] of Object.entries({ board: board(), parts, access: access() })) {
  const document = { $schema: "http://json-schema.org/draft-07/schema#", title: `busway ${name} file`, ...schema };
  writeFileSync(join(folder, `${name}.schema.json`), `${JSON.stringify(document, undefined, 2)}\n`);
}
