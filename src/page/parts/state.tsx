/** A state is always a word and a shape, as well as a colour. */
import { Icon, type IconName } from "./icon.js";

export type Tone = "good" | "warn" | "bad" | "doubt" | "quiet" | "info";

const LOOKS = {
  ok: ["good", "tick"],
  present: ["good", "tick"],
  warning: ["warn", "triangle"],
  critical: ["bad", "octagon"],
  failed: ["bad", "octagon"],
  missing: ["bad", "slash"],
  quarantined: ["bad", "slash"],
  unreachable: ["bad", "slash"],
  unknown: ["doubt", "question"],
  stale: ["doubt", "clock"],
  off: ["quiet", "power"],
  absent: ["quiet", "dash"],
  removed: ["quiet", "dash"],
  unchecked: ["quiet", "question"],
  unidentified: ["quiet", "question"],
  waiting: ["quiet", "clock"],
  added: ["info", "tick"],
  held: ["info", "lock"],
  reserved: ["info", "flag"],
} as const satisfies Record<string, readonly [Tone, IconName]>;

export type StateName = keyof typeof LOOKS;

export function toneOf(state: StateName): Tone {
  return LOOKS[state][0];
}

export function State({ state, isPill = false }: { state: StateName; isPill?: boolean }) {
  const [tone, icon] = LOOKS[state];
  return (
    <span class={`state ${tone}${isPill ? " pill" : ""}`}>
      <Icon name={icon} />
      {state}
    </span>
  );
}
