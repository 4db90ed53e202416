/** Numbers and times, for people. */

/** Five significant digits, but a whole number is never rounded. */
const NUMBER = new Intl.NumberFormat("en", {
  maximumSignificantDigits: 5,
  maximumFractionDigits: 0,
  roundingPriority: "morePrecision",
  useGrouping: false,
});
const TIME = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DAY = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium" });

export function decimal(value: number): string {
  return NUMBER.format(value);
}

export function digits(value: number, width = 2): string {
  return value.toString(16).padStart(width, "0");
}

/** With its day, unless that is today. */
export function clockTime(time: Date | string): string {
  const date = new Date(time);
  return date.toDateString() === new Date().toDateString()
    ? TIME.format(date)
    : `${DAY.format(date)} ${TIME.format(date)}`;
}

export function duration(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  if (seconds < 60) return `${seconds} s`;
  const minutes = Math.floor(seconds / 60);
  return minutes < 60 ? `${minutes} min ${seconds % 60} s` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export function lastComponent(path: string): string {
  return path.slice(path.lastIndexOf("/") + 1);
}

export function range(length: number): number[] {
  return Array.from({ length }, (_, index) => index);
}
