import { effect, signal } from "@preact/signals";

const KEY = "theme";
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");

const current = (): string => localStorage.getItem(KEY) ?? (systemIsDark.matches ? "dark" : "light");

/** `light` or `dark`. */
export const theme = signal(current());

systemIsDark.addEventListener("change", () => {
  theme.value = current();
});
effect(() => {
  document.documentElement.style.colorScheme = theme.value;
});

/** Switching back to the system's theme follows the system again. */
export function switchTheme(): void {
  const other = theme.value === "dark" ? "light" : "dark";
  if ((other === "dark") === systemIsDark.matches) localStorage.removeItem(KEY);
  else localStorage.setItem(KEY, other);
  theme.value = other;
}
