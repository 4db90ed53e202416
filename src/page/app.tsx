/** Chooses the view. */
import type { ComponentType } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { connection, servers } from "./data/connection.js";
import { Header } from "./header.js";
import { Confirmation, LeftBehind } from "./parts/confirm.js";
import { Icon } from "./parts/icon.js";
import { Empty, Loading } from "./parts/notices.js";
import { type Route, route } from "./route.js";
import { BoardView } from "./views/board/board.js";
import { DeviceView } from "./views/device/device.js";
import { EventsView } from "./views/events.js";
import { FleetView } from "./views/fleet.js";
import { InventoryView } from "./views/inventory.js";
import { LockedView } from "./views/locked.js";
import { PortView } from "./views/port/port.js";
import { SensorsView } from "./views/sensors/sensors.js";
import { TraceView } from "./views/trace.js";

const VIEWS = new Map<string, ComponentType<{ server: string; path: string }>>([
  ["board", BoardView],
  ["device", DeviceView],
  ["events", EventsView],
  ["inventory", InventoryView],
  ["port", PortView],
  ["sensors", SensorsView],
  ["trace", TraceView],
]);

function View({ server, view, path }: Omit<Route, "query">) {
  if (connection.value === "locked") return <LockedView />;
  if (servers.value.length === 0) return <Loading />;
  if (!server) return <FleetView />;
  if (!servers.value.includes(server))
    return (
      <Empty>
        This link is for {server}. Start <code>busway web</code> with that among its servers, or go to the{" "}
        <a href="#/">fleet</a>.
      </Empty>
    );
  const Chosen = VIEWS.get(view);
  return Chosen ? <Chosen server={server} path={path} /> : <Empty>There is no view called {view}.</Empty>;
}

export function App() {
  const { server, view, path } = route.value;
  const place = server ? `${path || view} · ${server}` : "Fleet";
  // A form that was filled in for one device must not carry over to another.
  const key = `${server} ${view} ${path}`;
  const main = useRef<HTMLElement>(null);
  useEffect(() => {
    document.title = `${place} · busway`;
    // The link that was followed is gone, and a keyboard would start again from the top.
    if (history.length > 1 && document.activeElement === document.body) main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [key]);
  return (
    <>
      <Header />
      <main ref={main} tabIndex={-1} class="stack">
        {connection.value === "lost" && (
          <p class="notice bad" role="alert">
            <Icon name="slash" />
            <span>
              <strong>Disconnected.</strong> <code>busway web</code> has stopped, so nothing here is current. Start it
              again, and open the URL that it prints.
            </span>
          </p>
        )}
        <LeftBehind />
        <View key={key} server={server} view={view} path={path} />
      </main>
      <Confirmation />
    </>
  );
}
