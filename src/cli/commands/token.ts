import { createHash, randomBytes } from "node:crypto";
import type { Command } from "commander";
import { NAME_PATTERN, NAME_RULE } from "../../common/path.js";
import { quote } from "../../common/text.js";
import { define } from "../command.js";
import { UsageError } from "../input/operands.js";
import { show } from "../output/report.js";

export function tokenCommand(program: Command): void {
  const description =
    "Make a bearer token, and print its entry for the access file. The token is shown once, and stored nowhere.";
  const command = define(program, "token [tenant]", description, ["token team-a"]);
  command.action((tenant: string = "tenant") => {
    if (!NAME_PATTERN.test(tenant)) throw new UsageError(`${quote(tenant)} is not a tenant's name: use ${NAME_RULE}`);
    const token = `busway_${randomBytes(32).toString("base64url")}`;
    const hash = createHash("sha256").update(token).digest("hex");
    const text = [
      `Give this to the tenant, for --token or BUSWAY_TOKEN:\n\n${token}\n`,
      `Put this under "tenants:" in the access file, and add its grants:\n`,
      `  ${tenant}:\n    token-sha256: ${hash}\n    grants: []`,
    ].join("\n");
    show({ json: { tenant, token, "token-sha256": hash }, text }, command.optsWithGlobals());
  });
}
