/** What has changed, newest first. */
import { count } from "../../common/text.js";
import { eventsOf } from "../data/feeds.js";
import type { LoggedEvent } from "../data/logs.js";
import { clockTime } from "../format.js";
import { filtered, Toolbar } from "../parts/filter.js";
import { Live } from "../parts/notices.js";
import { PathLink } from "../parts/paths.js";
import { State } from "../parts/state.js";
import { type Column, Table } from "../parts/table.js";

function sentence(event: LoggedEvent): string {
  if (event.kind !== "lost") return event.message;
  return event.count === undefined
    ? "The server restarted, so events may be missing here."
    : `Missed here: ${count(event.count, "event")}.`;
}

function wordsOf(event: LoggedEvent): (string | undefined)[] {
  return event.kind === "lost"
    ? [sentence(event)]
    : [event.path, event.label, event.kind, event.state, event.sensor, event.message];
}

export function EventsView({ server }: { server: string }) {
  const columns: Column<LoggedEvent>[] = [
    { title: "Time", class: "mono muted", cell: (event) => event.kind !== "lost" && clockTime(event.time) },
    { title: "State", cell: (event) => <State state={event.kind === "lost" ? "unknown" : event.state} /> },
    {
      title: "Where",
      class: "name",
      cell: (event) => event.kind !== "lost" && <PathLink server={server} path={event.path} label={event.label} />,
    },
    { title: "Kind", class: "optional muted", cell: ({ kind }) => kind },
    { title: "What happened", class: "prose", cell: sentence },
  ];
  return (
    <>
      <Toolbar hint="device, path, kind, state or words" />
      <Live feed={eventsOf(server)}>
        {({ events }) => (
          <Table
            label="Events"
            columns={columns}
            rows={filtered(events, wordsOf)}
            empty={events.length > 0 ? "No event matches." : "Nothing has happened yet."}
          />
        )}
      </Live>
    </>
  );
}
