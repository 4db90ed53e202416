import { useState } from "preact/hooks";
import type { Problem } from "../data/types.js";
import { PathLink } from "./paths.js";
import { State } from "./state.js";

/** The worst few, and the rest on request. */
export function Problems({ server, problems, most }: { server: string; problems: readonly Problem[]; most: number }) {
  const [shown, setShown] = useState(most);
  const hidden = problems.length - shown;
  return (
    <ul class="problems" aria-label="Problems">
      {problems.slice(0, shown).map(({ path, label, state, message }, index) => (
        <li key={index}>
          <State state={state} />
          <span>
            <PathLink server={server} path={path} label={label} />: {message}
          </span>
        </li>
      ))}
      {hidden > 0 && (
        <li>
          <button type="button" class="plain" onClick={() => setShown(shown + 100)}>
            {hidden} more
          </button>
        </li>
      )}
    </ul>
  );
}
