/** Calls on a backend that must be made within one turn of its event loop, which may be another process's. */
import type { Backend, RunResult, Step } from "../../src/server/i2c/protocol/backend.js";

type Play = (backend: Backend, first: readonly Step[], second: readonly Step[]) => Promise<RunResult[]>;

const NOT_SENT: RunResult = { replies: [], durationsUs: [] };

/** Starts the second run as the core would: at once if the backend overlaps runs, and else if the first is whole. */
const follow: Play = async (backend, first, second) => {
  if (backend.overlaps) return Promise.all([backend.run(first), backend.run(second, true)]);
  const result = await backend.run(first);
  return [result, result.replies.length === first.length ? await backend.run(second) : NOT_SENT];
};

export const SCENARIOS = {
  follow,
  /** The first run has ended before the backend hears of the second. */
  async followLate(backend, first, second) {
    if (!backend.overlaps) return follow(backend, first, second);
    return [await backend.run(first), await backend.run(second, true)];
  },
  interrupt(backend, first, second) {
    const runs = follow(backend, first, second);
    backend.interrupt();
    return runs;
  },
  async close(backend, first) {
    const running = backend.run(first);
    backend.interrupt();
    const [result] = await Promise.all([running, backend.close()]);
    return [result];
  },
} satisfies Record<string, Play>;

export type Scenario = keyof typeof SCENARIOS;
