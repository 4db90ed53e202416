/** Who holds a controller or has reserved something on it, and who waits. */
import { tickingServerTime } from "../../data/clock.js";
import { call } from "../../data/connection.js";
import { locksOf, rightsOf } from "../../data/feeds.js";
import type { LockOwner, LockState } from "../../data/types.js";
import { useWork } from "../../data/use-call.js";
import { duration } from "../../format.js";
import { askFirst } from "../../parts/confirm.js";
import { Failed } from "../../parts/notices.js";
import { State } from "../../parts/state.js";

const MOST_SHOWN = 12;

interface Props {
  server: string;
  /** Empty for the DPIOs that are on no bus. */
  controller: string;
}

interface Entry {
  readonly state: "held" | "reserved" | "waiting";
  readonly owner: LockOwner;
  /** Paths, and DPIOs' names. */
  readonly things: readonly string[];
  readonly remark?: string;
}

function entriesOf({ controller, holder, waiters, reservations = [] }: LockState): Entry[] {
  const things = [controller];
  // One with no expiry is a single operation, which is over before anyone could read of it.
  const hold: Entry[] = holder?.expires
    ? [
        { state: "held", owner: holder, things },
        ...waiters.map((owner): Entry => ({ state: "waiting", owner, things })),
      ]
    : [];
  return [
    ...hold,
    ...reservations.map(({ owner, paths, position, silent }): Entry => {
      if (position > 0)
        return { state: "waiting", owner, things: paths, remark: `number ${position} in line to reserve` };
      return { state: "reserved", owner, things: paths, ...(silent && { remark: "its client is silent" }) };
    }),
  ];
}

function entriesAt({ server, controller }: Props): Entry[] | undefined {
  const { state: locks, isStale } = locksOf(server);
  return isStale ? undefined : locks?.filter((lock) => lock.controller === controller).flatMap(entriesOf);
}

function nameOf({ tenant, client }: LockOwner): string {
  return [tenant, client].filter(Boolean).join(" · ") || "another tenant";
}

/** A hold is broken by one with `admin` on its controllers, and a reservation by one with `admin` on all that it has. */
function mayBreak(server: string, { state, owner: { grantId } }: Entry): boolean {
  if (state === "waiting" || !grantId) return false;
  const rights = rightsOf(server).state;
  const pieces =
    locksOf(server)
      .state?.flatMap(entriesOf)
      .filter(({ owner }) => owner.grantId === grantId) ?? [];
  const isAdmin = (thing: string) => (rights?.get(thing) ?? rights?.get(`dpio:${thing}`))?.allow.includes("admin");
  return pieces.every(({ things }) => things.every(isAdmin));
}

function Owner({ server, entry }: { server: string; entry: Entry }) {
  const { state, owner, things, remark } = entry;
  const [outcome, follow] = useWork();
  const now = tickingServerTime(server);
  const times = [
    remark,
    `for ${duration(now - Date.parse(owner.since))}`,
    owner.expires && `expires in ${duration(Date.parse(owner.expires) - now)}`,
  ];
  const askToBreak = (): void =>
    askFirst({
      server,
      title: state === "held" ? "Break this hold?" : "Break this reservation?",
      facts: [
        ["On", things.join(", ")],
        ["Whose", nameOf(owner)],
        ["Purpose", owner.purpose],
      ],
      risk: "Its owner loses it at once, perhaps with work half done. The clean-up that it registered runs.",
      verb: "Break",
      act: () => follow(call(server, "breakLock", { grantId: owner.grantId })),
    });
  return (
    <li class="owner">
      <State state={state} />
      <span class="grows">
        <span class="mono">{things.join(", ")}</span> <strong>{nameOf(owner)}</strong>{" "}
        {owner.purpose && <q>{owner.purpose}</q>}
      </span>
      <span class="muted">{times.filter(Boolean).join(" · ")}</span>
      {mayBreak(server, entry) && (
        <button type="button" disabled={outcome.isBusy} onClick={askToBreak}>
          Break…
        </button>
      )}
      <Failed failure={outcome.failure} />
    </li>
  );
}

export function Owners(props: Props) {
  const entries = entriesAt(props) ?? [];
  if (entries.length === 0) return null;
  // However long the line, those who have something are shown.
  let waiting = 0;
  const shown = entries.filter(({ state }) => state !== "waiting" || ++waiting <= MOST_SHOWN);
  return (
    <ul class="owners" aria-label="Holds and reservations">
      {shown.map((entry, index) => (
        <Owner key={entry.owner.grantId || index} server={props.server} entry={entry} />
      ))}
      {waiting > MOST_SHOWN && <li class="owner muted">{waiting - MOST_SHOWN} more are waiting</li>}
    </ul>
  );
}

export function LockSummary(props: Props) {
  const entries = entriesAt(props);
  if (!entries) return null;
  return entries[0]?.state === "held" ? <State state="held" isPill /> : <span class="muted">not held</span>;
}
