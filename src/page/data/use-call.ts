import { useEffect, useRef, useState } from "preact/hooks";
import { call } from "./connection.js";
import type { CallInput, CallName, CallResult, Failure } from "./types.js";

export interface Outcome<Result> {
  readonly isBusy: boolean;
  readonly result?: Result;
  /** When the result came. */
  readonly at?: Date;
  readonly failure?: Failure;
}

/** Runs work when asked, and keeps how the latest run went. Each run also resolves to its own outcome. */
export function useWork<Result>(): [Outcome<Result>, (work: Promise<Result>) => Promise<Outcome<Result>>] {
  const [outcome, setOutcome] = useState<Outcome<Result>>({ isBusy: false });
  const latest = useRef<Promise<Result>>(undefined);
  const follow = async (work: Promise<Result>): Promise<Outcome<Result>> => {
    latest.current = work;
    setOutcome(({ failure: _failure, ...earlier }) => ({ ...earlier, isBusy: true }));
    const ended = await work.then(
      (result) => ({ result, at: new Date() }),
      (failure: Failure) => ({ failure }),
    );
    const last = { isBusy: false, ...ended };
    if (latest.current === work) setOutcome(last);
    return last;
  };
  return [outcome, follow];
}

/** Makes a call when the component appears, whenever `version` changes, and whenever the second result is called. */
export function useCall<Name extends CallName>(
  server: string,
  name: Name,
  input: CallInput<Name>,
  version?: unknown,
): [Outcome<CallResult<Name>>, () => void] {
  const [outcome, follow] = useWork<CallResult<Name>>();
  const ask = (): void => void follow(call(server, name, input));
  useEffect(ask, [server, name, JSON.stringify(input), version]);
  return [outcome, ask];
}
