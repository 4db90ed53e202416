/** The limits that are the same on every server. `docs/limits.md` gives the reason for each. */
export const LIMITS = {
  messageBytes: 256 * 1024,
  /** Requests that a stream has waiting, and replies that its client has not read. */
  streamBytes: 1024 * 1024,
  transferMessages: 42,
  batchSteps: 1024,
  queuedOperations: 1024,
  treeDepth: 8,
  purposeLength: 200,
  reservationPaths: 32,
  fileBytes: 4 * 1024 * 1024,
} as const;

/** Node fires a longer timer at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;
