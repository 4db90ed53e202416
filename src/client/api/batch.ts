import { decodeError } from "../../common/error-message.js";
import { invalid } from "../../common/errors.js";
import type { CallOptions } from "../transport/call-options.js";
import type { Link } from "../transport/link.js";
import { unexpected } from "./answers.js";
import type { Step } from "./steps.js";

export type Results<List extends readonly Step<unknown>[]> = {
  -readonly [Index in keyof List]: ReturnType<List[Index]["decode"]>;
};

function isStep(step: Partial<Step<unknown>> | undefined): boolean {
  return typeof step?.decode === "function" && typeof step.kind?.case === "string";
}

export function pack(steps: readonly Step<unknown>[]): {
  steps: { kind: Step<unknown>["kind"] }[];
  path: string;
  bytes: number;
} {
  if (!Array.isArray(steps)) throw invalid("the steps must be an array");
  const wrong = steps.findIndex((step) => !isStep(step));
  if (wrong >= 0)
    throw invalid(`item ${wrong} is not a step: make one as device.steps.readByte(0) does`).with({ failedStep: wrong });
  return {
    steps: steps.map(({ kind }) => ({ kind })),
    path: steps[0]?.path ?? "",
    bytes: steps.reduce((sum, { bytes }) => sum + bytes, 16),
  };
}

export async function runBatch<List extends readonly Step<unknown>[]>(
  link: Link,
  list: List,
  options?: CallOptions,
): Promise<Results<List>> {
  const { steps, path, bytes } = pack(list);
  const answer = await link.operate({ kind: { case: "batch", value: { steps } }, path, bytes }, options);
  if (answer.case !== "batch") throw unexpected();
  const { error, failedStep } = answer.value;
  const results = answer.value.results.map(({ kind }, index) => list[index]?.decode(kind));
  if (error) throw decodeError(error).with({ failedStep, results });
  return results as Results<List>;
}
