/** How a command's result or failure comes out. */
import { BuswayError, messageOf } from "../../common/errors.js";
import type { GlobalOptions } from "../input/global-options.js";
import { UsageError } from "../input/operands.js";
import { print, toJson, warn } from "./terminal.js";

export interface Report {
  readonly json: unknown;
  readonly text: string;
  /** What the result leaves out. It goes to standard error. */
  readonly note?: string | undefined;
  /** Why the command fails although it has something to show. */
  readonly failure?: string | undefined;
}

export function show(report: Report | undefined, { json }: GlobalOptions): void {
  if (!report) return;
  print(json ? toJson(report.json, 2) : report.text);
  if (report.note !== undefined) warn(report.note);
  if (report.failure === undefined) return;
  warn(report.failure);
  process.exitCode = 1;
}

export function explain(error: unknown): string {
  return error instanceof BuswayError && !error.message.includes("\n")
    ? `${error.message} [${error.reason}]`
    : messageOf(error);
}

export function forJson(error: unknown): BuswayError {
  return error instanceof BuswayError
    ? error
    : new BuswayError(error instanceof UsageError ? "INVALID_ARGUMENT" : "INTERNAL", messageOf(error));
}

/** Reports a failure, and returns the exit status that goes with it. */
export function fail(error: unknown, { json }: GlobalOptions): number {
  warn(explain(error));
  if (json) print(toJson({ error: forJson(error) }, 2));
  return error instanceof UsageError ? 2 : 1;
}
