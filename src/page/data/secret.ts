/**
 * The secret moves at once from the address to this origin's storage. So a link that is copied from the address bar
 * gives nothing away, and still opens in another tab. A cookie would also go to every other port of this machine.
 */
import { signal } from "@preact/signals";

const KEY = "secret";

export const secret = signal(localStorage.getItem(KEY) ?? "");

/** Takes the secret from a URL that `busway web` printed, and says whether it had one. */
export function takeSecret(url: string): boolean {
  const found = /#secret=([\w-]+)/.exec(url)?.[1];
  if (!found) return false;
  secret.value = found;
  return true;
}

/** Only one that has worked is stored, or an old bookmark, or a link on another site, could lock every tab. */
export function keepSecret(): void {
  localStorage.setItem(KEY, secret.peek());
}

export function returnToKeptSecret(): void {
  secret.value = localStorage.getItem(KEY) ?? secret.peek();
}

// After a restart, opening the new URL in one tab mends the others.
addEventListener("storage", ({ key, newValue }) => {
  if (key === KEY) secret.value = newValue ?? "";
});
