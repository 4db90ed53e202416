#!/usr/bin/env node
/**
 * Starts the command line from `run.cjs`, which the build makes of `run.ts` and all that it imports. Finding and
 * compiling some 400 modules would take longer than most commands do.
 */
import { fileURLToPath } from "node:url";
import { runBundle } from "./start/code-cache.js";

runBundle(fileURLToPath(new URL("run.cjs", import.meta.url)));
