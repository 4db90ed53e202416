import { expect, test } from "vitest";
import { declaredMembers } from "../release/exports.js";

test("every public member of the SDK has a comment, for an editor to show", { timeout: 120_000 }, () => {
  // `buf lint` asks the same of the generated types' sources.
  const written = declaredMembers().filter(({ file }) => file !== undefined && !file.includes("/dist/gen/"));
  expect(written.map(({ name }) => name)).toContain("busway Client.breakLock(1).reason");
  expect(written.filter(({ comment }) => !comment).map(({ name }) => name)).toEqual([]);
});
