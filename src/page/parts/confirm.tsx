/** Asks before anything is changed. */
import { signal } from "@preact/signals";
import { useLayoutEffect, useRef } from "preact/hooks";
import { type Fact, Facts } from "./facts.js";

interface Question {
  readonly title: string;
  /** What it is done to, the server first. */
  readonly facts: readonly Fact[];
  readonly risk: string;
  /** The word on the button. */
  readonly verb: string;
  act(): void;
}

const question = signal<Question | undefined>(undefined);
addEventListener("hashchange", () => (question.value = undefined));

export function askFirst(asked: Question): void {
  question.value = asked;
}

function Dialog({ title, facts, risk, verb, act }: Question) {
  const dialog = useRef<HTMLDialogElement>(null);
  // The focus goes to the first button, so a second Enter cancels.
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const answer = (isYes: boolean): void => {
    dialog.current?.close();
    if (isYes) act();
  };
  return (
    <dialog ref={dialog} aria-labelledby="question" onClose={() => (question.value = undefined)}>
      <h2 id="question">{title}</h2>
      <Facts facts={facts} />
      <p class="muted">{risk}</p>
      <footer>
        <button type="button" onClick={() => answer(false)}>
          Cancel
        </button>
        <button type="button" class="danger" onClick={() => answer(true)}>
          {verb}
        </button>
      </footer>
    </dialog>
  );
}

export function Confirmation() {
  return question.value ? <Dialog {...question.value} /> : null;
}
