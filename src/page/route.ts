/** All that decides what is shown is in the address, so that any view can be linked to: `#/SERVER/VIEW/PATH?QUERY`. */
import { signal } from "@preact/signals";
import { takeSecret } from "./data/secret.js";

export interface Route {
  /** Empty for the fleet. */
  readonly server: string;
  readonly view: string;
  readonly path: string;
  readonly query: Readonly<Record<string, string>>;
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function readAddress(): Route {
  if (takeSecret(location.hash)) history.replaceState(null, "", "#/");
  const [, place = "", query] = /^#\/([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  const [server = "", view = "", ...path] = place.split("/").map(decode);
  return { server, view: view || "board", path: path.join("/"), query: Object.fromEntries(new URLSearchParams(query)) };
}

export const route = signal(readAddress());
addEventListener("hashchange", () => {
  route.value = readAddress();
});

export function link(server: string, view = "board", path = "", query: Route["query"] = {}): string {
  const place = [server, view, ...(path ? path.split("/") : [])].map(encodeURIComponent).join("/");
  const search = String(new URLSearchParams(query)).replaceAll("%2F", "/");
  return `#/${place}${search && `?${search}`}`.replaceAll("%3A", ":").replaceAll("%2C", ",");
}

/** Changes the view's settings, and adds nothing to the browser's history. An empty value takes a setting away. */
export function setQuery(changes: Route["query"]): void {
  const { server, view, path, query } = route.value;
  const kept = Object.entries({ ...query, ...changes }).filter(([, value]) => value !== "");
  history.replaceState(null, "", link(server, view, path, Object.fromEntries(kept)));
  route.value = readAddress();
}
