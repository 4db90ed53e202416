/** Asks before anything is changed, and sees that the outcome is told. */
import { signal } from "@preact/signals";
import { useLayoutEffect, useRef } from "preact/hooks";
import { boardOf } from "../data/feeds.js";
import type { Outcome } from "../data/use-call.js";
import { Card } from "./card.js";
import { type Fact, Facts } from "./facts.js";
import { Done, Failed, Waiting } from "./notices.js";

interface Question {
  readonly server: string;
  readonly title: string;
  /** What it is done to. */
  readonly facts: readonly Fact[];
  readonly risk: string;
  /** The word on the button. */
  readonly verb: string;
  act(): Promise<Outcome<unknown>>;
}

const question = signal<Question | undefined>(undefined);
const running = new Set<Question>();
/** A change can wait behind a hold, and go out after the view that would have told its outcome has been left. */
const leftBehind = signal<ReadonlyMap<Question, Outcome<unknown>>>(new Map());
const lastChange = signal<Date | undefined>(undefined);

addEventListener("hashchange", () => {
  question.value = undefined;
  leftBehind.value = new Map([...running].map((asked) => [asked, { isBusy: true }]));
});

async function carryOut(asked: Question): Promise<void> {
  running.add(asked);
  const outcome = await asked.act();
  running.delete(asked);
  if (outcome.failure?.wireTouched !== false) lastChange.value = outcome.at ?? new Date();
  if (leftBehind.value.has(asked)) leftBehind.value = new Map(leftBehind.value).set(asked, outcome);
}

/** Whether what was read at that time may since have been changed from this page. */
export function isBeforeLastChange(at: Date | undefined): boolean {
  return at !== undefined && lastChange.value !== undefined && at < lastChange.value;
}

export function LeftBehind() {
  return [...leftBehind.value].map(([{ server, verb, facts }, { isBusy, failure }], index) => (
    <Card key={index} title={`${verb}, from an earlier view`}>
      <Facts facts={[["Server", server], ...facts]} />
      <Waiting isBusy={isBusy} />
      <Failed failure={failure} isWrite />
      {!isBusy && !failure && <Done>Done.</Done>}
    </Card>
  ));
}

export function askFirst(asked: Question): void {
  question.value = asked;
}

function Dialog(asked: Question) {
  const { server, title, facts, risk, verb } = asked;
  // The SDK would wait for the server, which may come back with another board.
  const isAway = boardOf(server).isStale;
  const dialog = useRef<HTMLDialogElement>(null);
  // The focus goes to the first button, so a second Enter cancels.
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const answer = (isYes: boolean): void => {
    dialog.current?.close();
    if (isYes) void carryOut(asked);
  };
  return (
    <dialog ref={dialog} aria-labelledby="question" onClose={() => (question.value = undefined)}>
      <h2 id="question">{title}</h2>
      <Facts facts={[["Server", server], ...facts]} />
      <p class="muted">{isAway ? "The server is not connected, so this cannot be done just now." : risk}</p>
      <footer>
        <button type="button" onClick={() => answer(false)}>
          Cancel
        </button>
        <button type="button" class="danger" disabled={isAway} onClick={() => answer(true)}>
          {verb}
        </button>
      </footer>
    </dialog>
  );
}

export function Confirmation() {
  return question.value ? <Dialog {...question.value} /> : null;
}
