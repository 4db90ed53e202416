/** Each is drawn with one stroke, on a grid of 16. No two states share a shape. */
const RING = "M8 1.75a6.25 6.25 0 1 0 0 12.5a6.25 6.25 0 1 0 0-12.5";

const ICONS = {
  tick: `${RING}M5.25 8.25l2 2l3.5-4`,
  triangle: "M8 2l6.5 11.5h-13zM8 6.5v3M8 11.5v.1",
  octagon: "M5.5 1.75h5l3.75 3.75v5l-3.75 3.75h-5l-3.75-3.75v-5zM6 6l4 4M10 6l-4 4",
  question: `${RING}M6.25 6.5a1.75 1.75 0 1 1 2.5 1.6c-.5.3-.75.5-.75 1M8 11.25v.1`,
  slash: `${RING}M3.75 12.25l8.5-8.5`,
  dash: `${RING}M5.5 8h5`,
  power: "M8 2v6M4.75 4a5.25 5.25 0 1 0 6.5 0",
  clock: `${RING}M8 4.75v3.5l2.25 1.25`,
  lock: "M3.5 7.25h9v6.5h-9zM5.5 7.25v-2.5a2.5 2.5 0 0 1 5 0v2.5",
  flag: "M3.5 14v-11.5h9l-2 3l2 3h-9",
  contrast: `${RING}v12.5M8 5l3-2.25M8 8.25l5-3.75M8 11.5l6-4.5`,
} as const;

export type IconName = keyof typeof ICONS;

export function Icon({ name }: { name: IconName }) {
  return (
    <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
      <path d={ICONS[name]} />
    </svg>
  );
}
