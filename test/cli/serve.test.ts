import { connect } from "busway";
import { describe, expect, test } from "vitest";
import { parseLimit } from "../../src/cli/input/limits.js";
import { ADJUSTABLE } from "../../src/server/settings.js";
import { serve, startCli } from "../support/process.js";

describe("serve --limit", () => {
  test("sets each limit that it is given, and the refusal names the flag", async () => {
    const limits = ["tenant-holds=9", "batch-wire-ms=5000", "tenant-holds=1"].flatMap((limit) => ["--limit", limit]);
    await using client = await connect((await serve(["--simulate", ...limits])).address);
    expect((await client.serverInfo()).limits).toMatchObject({ batchWireMs: 5000 });
    await client.lock("i2c1");
    await expect(client.lock("i2c2")).rejects.toMatchObject({
      reason: "LIMIT_EXCEEDED",
      message: expect.stringMatching(/ is 1\b.*--limit tenant-holds=N/),
    });
  });

  test("takes the name of every limit that a refusal can give, up to the largest value", async () => {
    const limits = Object.values(ADJUSTABLE).flatMap(({ name }) => ["--limit", `${name}=${2 ** 30}`]);
    await using client = await connect((await serve(["--simulate", ...limits])).address);
    expect(await client.withLock("cpld", (hold) => hold.device("cpld").readByte(0))).toBe(0xc1);
  });

  test.each([
    ["connections", "expected NAME=VALUE"],
    ["=5", "expected NAME=VALUE"],
    ["streams=5", /no limit called "streams".*tenant-streams/],
    ["tenantHolds=5", "no limit called"],
    ["\x1b[2J=5", "\\u001b"],
    ...["", "0", "-1", "1.5", "1e3", "16M", "010", " 5", "1073741825"].map((value) => [
      `connections=${value}`,
      "the limit connections must be a whole number from 1 to 1073741824",
    ]),
  ])("refuses %j", (text, message) => {
    expect(() => parseLimit(text)).toThrow(message);
  });

  test("that is wrong is a misuse, and starts no server", async () => {
    const { exited } = startCli(["serve", "--simulate", "--listen", "127.0.0.1:0", "--limit", "connections=0"]);
    expect(await exited).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining("whole number") });
  });
});
