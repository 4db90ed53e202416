/** What is shown in place of data, or above it: loading, empty, failed, stale and disconnected. */
import type { ComponentChildren } from "preact";
import { connection } from "../data/connection.js";
import type { Feed } from "../data/feed.js";
import type { Failure } from "../data/types.js";
import { clockTime } from "../format.js";
import { Icon } from "./icon.js";

export function Loading() {
  if (connection.value === "lost") return null;
  return (
    <p class="empty late" role="status">
      Loading…
    </p>
  );
}

/** A request waits its turn behind whoever holds the bus. */
export function Waiting({ isBusy }: { isBusy: boolean }) {
  if (!isBusy) return null;
  return (
    <p class="muted late" role="status">
      Waiting for the bus…
    </p>
  );
}

export function Empty({ children }: { children: ComponentChildren }) {
  return <p class="empty">{children}</p>;
}

export function Done({ children }: { children: ComponentChildren }) {
  return (
    <p class="notice good" role="status">
      <Icon name="tick" />
      <span>{children}</span>
    </p>
  );
}

export function Failed({ failure, isWrite = false }: { failure: Failure | undefined; isWrite?: boolean }) {
  if (!failure) return null;
  return (
    <p class="notice bad" role="alert">
      <Icon name="octagon" />
      <span>
        {failure.message} <code>{failure.reason}</code>
        {isWrite && (failure.wireTouched ? " It may have reached the device." : " Nothing was sent.")}
      </span>
    </p>
  );
}

/** For a cell of a table: the reason, which opens to the whole message. */
export function Why({ failure, summary }: { failure: Failure; summary?: string | undefined }) {
  return (
    <details class="why muted">
      <summary>{summary ?? failure.reason.toLowerCase().replaceAll("_", " ")}</summary>
      {failure.message}
    </details>
  );
}

function Outdated({ feed: { failure, at } }: { feed: Feed<unknown> }) {
  // The frame says so, once.
  if (connection.value !== "open") return null;
  const isDisconnected = failure?.reason === "UNAVAILABLE";
  return (
    <p class={failure ? "notice bad" : "notice doubt late"} role="status">
      <Icon name={failure ? "slash" : "clock"} />
      <span>
        <strong>{isDisconnected ? "Disconnected." : "Stale."}</strong> {at && `This is as of ${clockTime(at)}. `}
        {failure ? `Trying again (${failure.message}).` : "Waiting for the server."}
      </span>
    </p>
  );
}

/** Shows a feed's state, which is greyed and dated once it may no longer be true. */
export function Live<State>({ feed, children }: { feed: Feed<State>; children: (state: State) => ComponentChildren }) {
  const { state, failure, isStale } = feed;
  if (state === undefined && failure?.reason === "UNAVAILABLE") return <Outdated feed={feed} />;
  if (state === undefined) return failure ? <Failed failure={failure} /> : <Loading />;
  return (
    <>
      {isStale && <Outdated feed={feed} />}
      <div class={isStale ? "stack outdated" : "stack"}>{children(state)}</div>
    </>
  );
}
