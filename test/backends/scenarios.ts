/** Calls on a backend that must be made within one turn of its event loop, which may be another process's. */
import type { Backend, RunResult, Step } from "../../src/server/i2c/protocol/backend.js";

type Play = (backend: Backend, first: readonly Step[], second: readonly Step[]) => Promise<RunResult[]>;

export const SCENARIOS = {
  /** The second run is started while the first is in flight. */
  overlap: (backend, first, second) => Promise.all([backend.run(first), backend.run(second, true)]),
  /** The second run follows the first only once that has ended. */
  followLate: async (backend, first, second) => [await backend.run(first), await backend.run(second, true)],
  interrupt(backend, first, second) {
    const runs = [backend.run(first), backend.run(second, true)];
    backend.interrupt();
    return Promise.all(runs);
  },
  async close(backend, first) {
    const [result] = await Promise.all([backend.run(first), backend.close()]);
    return [result];
  },
} satisfies Record<string, Play>;

export type Scenario = keyof typeof SCENARIOS;
