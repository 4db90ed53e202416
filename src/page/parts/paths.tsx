/** Paths as links. A path has an even number of components if it is a port's, and an odd number if it is a device's. */
import { link } from "../route.js";

export function linkTo(server: string, path: string): string {
  const depth = path.split("/").length;
  if (depth === 1) return link(server);
  return link(server, depth % 2 === 0 ? "port" : "device", path);
}

export function PathLink({ server, path, label }: { server: string; path: string; label?: string | undefined }) {
  return (
    <a href={linkTo(server, path)} class={label ? undefined : "mono"} title={label && path}>
      {label ?? path}
    </a>
  );
}

/** Each component leads to what it names. */
export function Breadcrumbs({ server, path }: { server: string; path: string }) {
  const components = path.split("/");
  return (
    <nav class="breadcrumbs mono" aria-label="Path">
      {components.map((component, index) => {
        const upTo = components.slice(0, index + 1).join("/");
        return (
          <span key={upTo}>
            {index > 0 && "/"}
            {upTo === path ? component : <a href={linkTo(server, upTo)}>{component}</a>}
          </span>
        );
      })}
    </nav>
  );
}
