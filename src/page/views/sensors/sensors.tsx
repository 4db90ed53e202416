import { useMemo } from "preact/hooks";
import { count } from "../../../common/text.js";
import { sensorsOf } from "../../data/feeds.js";
import { filtered, isOn, Switch, Toolbar } from "../../parts/filter.js";
import { Live } from "../../parts/notices.js";
import { judge } from "./readings.js";
import { SensorTable } from "./sensor-table.js";

export function SensorsView({ server, path }: { server: string; path: string }) {
  const feed = sensorsOf(server, path);
  const all = useMemo(() => judge(server, feed), [server, feed]);
  const wanted = isOn("problems") ? all.filter(({ state }) => state !== "ok" && state !== "off") : all;
  const rows = filtered(wanted, ({ reading: { path, label, name, alias, kind }, state }) => [
    path,
    label,
    name,
    alias,
    kind,
    state,
  ]);
  return (
    <>
      <Toolbar hint="name, device, path, kind or state">
        <Switch name="problems">Only problems</Switch>
        {feed.state && (
          <span class="muted end">
            {rows.length < all.length && `${rows.length} of `}
            {count(all.length, "sensor")}
            {path && ` under ${path}`}
          </span>
        )}
      </Toolbar>
      <Live feed={feed}>{() => <SensorTable server={server} all={all} rows={rows} />}</Live>
    </>
  );
}
