/** The bar at the top: which server, its state, and its views. */
import { connection, servers } from "./data/connection.js";
import { infoOf } from "./data/feeds.js";
import { Icon } from "./parts/icon.js";
import { State } from "./parts/state.js";
import { serverState } from "./parts/states.js";
import { link, route } from "./route.js";
import { switchTheme, theme } from "./theme.js";

const TABS = { board: "Board", sensors: "Sensors", events: "Events", trace: "Trace", inventory: "Inventory" };

function ServerBar({ server, view }: { server: string; view: string }) {
  // Devices and ports are reached from the board.
  const tab = Object.hasOwn(TABS, view) ? view : "board";
  const state = serverState(server);
  const tenant = infoOf(server).state?.tenant;
  return (
    <>
      <div class="server">
        <select
          aria-label="Server"
          value={server}
          onChange={({ currentTarget }) => location.assign(link(currentTarget.value, tab))}
        >
          {servers.value.map((name) => (
            <option key={name}>{name}</option>
          ))}
        </select>
        <span>{state && <State state={state} isPill />}</span>
      </div>
      <nav class="tabs" aria-label="Views">
        {Object.entries(TABS).map(([name, title]) => (
          <a key={name} href={link(server, name)} aria-current={name === tab ? "page" : undefined}>
            {title}
          </a>
        ))}
      </nav>
      {tenant && <span class="muted tenant">as {tenant}</span>}
    </>
  );
}

export function Header() {
  const { server, view } = route.value;
  const other = `Switch to the ${theme.value === "dark" ? "light" : "dark"} theme`;
  return (
    <header class="top">
      <span class="brand">
        <img src="/icon.svg" alt="" width={22} height={22} />
        <span class="optional">busway</span>
      </span>
      <nav class="tabs home" aria-label="Servers">
        <a href="#/" aria-current={server ? undefined : "page"}>
          Fleet
        </a>
      </nav>
      {connection.value !== "locked" && servers.value.includes(server) && <ServerBar server={server} view={view} />}
      <button type="button" class="plain theme" aria-label={other} title={other} onClick={switchTheme}>
        <Icon name="contrast" />
      </button>
    </header>
  );
}
