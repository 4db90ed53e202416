/** A row in the table of topics, or in that of calls. The page takes its types from the rows. */
import * as v from "valibot";
import type { Client } from "../../client/index.js";
import { invalid } from "../../common/errors.js";

export interface Handler<Input, Output> {
  (client: Client, input: unknown, options: { signal: AbortSignal }): Output;
  /** Never set: it only carries the type. */
  readonly input?: Input;
}

/** The work is given only input that has these fields. */
export function handler<Fields extends v.ObjectEntries, Output>(
  fields: Fields,
  work: (
    client: Client,
    input: v.InferOutput<v.ObjectSchema<Fields, undefined>>,
    options: { signal: AbortSignal },
  ) => Output,
): Handler<v.InferInput<v.ObjectSchema<Fields, undefined>>, Output> {
  return (client, input, options) => {
    const parsed = v.safeParse(v.object(fields), input);
    if (!parsed.success) throw invalid(v.summarize(parsed.issues));
    return work(client, parsed.output, options);
  };
}
