/** Runs the command line. `main.ts` starts a bundle of this file; `node dist/cli/run.js` runs it as it is. */
import { CommanderError } from "commander";
import { fail } from "./output/report.js";
import { buildProgram } from "./program.js";

async function run(): Promise<void> {
  const program = await buildProgram(process.argv.slice(2));
  // Both streams are made now. Making one sets O_NONBLOCK on its pipe, which a command under `lock` would share.
  process.stderr.on("error", () => {});
  // A reader that has seen enough, such as head, is no failure and hides none. A server or a holder must live on.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (program.args[0] === "serve" || program.args[0] === "lock") return;
    process.exit(error.code === "EPIPE" ? process.exitCode : fail(error, {}));
  });
  await program.parseAsync().catch((error: unknown) => {
    // Commander has already printed its own errors, and its help.
    process.exitCode = error instanceof CommanderError ? error.exitCode && 2 : fail(error, program.opts());
  });
}

void run();
