/** What the floor's two ends agree on. A request is one byte, which names a job. Its answer is all that was read. */
const same = (bytes: Buffer): Buffer => bytes;

export const FLOOR_METHOD = {
  path: "/floor/Run",
  requestStream: true,
  responseStream: true,
  requestSerialize: same,
  requestDeserialize: same,
  responseSerialize: same,
  responseDeserialize: same,
};

export const FLOOR_JOB = { word: 0, sweep: 1, sweepAll: 2 } as const;
export type FloorJob = keyof typeof FLOOR_JOB;

export const BUSES = Array.from({ length: 16 }, (_, index) => index + 1);
