/** Each server's health at a glance. */
import { count } from "../../common/text.js";
import { servers } from "../data/connection.js";
import { healthOf, infoOf } from "../data/feeds.js";
import type { Health } from "../data/types.js";
import { clockTime } from "../format.js";
import { Loading } from "../parts/notices.js";
import { Problems } from "../parts/problems.js";
import { State, type StateName, toneOf } from "../parts/state.js";
import { serverState } from "../parts/states.js";
import { link } from "../route.js";

const WORST_FIRST: readonly StateName[] = [
  "critical",
  "unreachable",
  "missing",
  "warning",
  "unknown",
  "stale",
  "ok",
  "off",
  "absent",
  "unchecked",
];

function Tally({ states }: { states: readonly (StateName | undefined)[] }) {
  return (
    <ul class="tally">
      {WORST_FIRST.map((state) => {
        const amount = states.filter((one) => one === state).length;
        return (
          amount > 0 && (
            <li key={state}>
              <strong>{amount}</strong> <State state={state} />
            </li>
          )
        );
      })}
    </ul>
  );
}

function Summary({ server, health: { devices, problems } }: { server: string; health: Health }) {
  if (devices.length + problems.length === 0) return <p class="muted">It has no device that you may read.</p>;
  return (
    <>
      <div class="row">
        <span class="muted">{count(devices.length, "device")}</span>
        <Tally states={devices.map(({ state }) => state)} />
      </div>
      {problems.length > 0 ? (
        <Problems server={server} problems={problems} most={3} />
      ) : (
        <p class="muted">Nothing is wrong.</p>
      )}
    </>
  );
}

function Body({ server }: { server: string }) {
  const { state: health, failure, isStale, at } = healthOf(server);
  if (health && !isStale) return <Summary server={server} health={health} />;
  if (!health && !failure) return <Loading />;
  return (
    <>
      {failure && <p>{failure.message}</p>}
      <p class="muted">{health && at ? `Its state at ${clockTime(at)} was ${health.state}.` : "Trying again."}</p>
    </>
  );
}

function Server({ server }: { server: string }) {
  const state = serverState(server);
  const info = infoOf(server).state;
  return (
    <section class={`card ${state ? toneOf(state) : "quiet"}`} aria-label={server}>
      <header>
        <h2>
          <a href={link(server)}>{server}</a>
        </h2>
        {state && <State state={state} isPill />}
      </header>
      <Body server={server} />
      <footer>
        <a href={link(server)}>Board</a>
        <a href={link(server, "sensors")}>Sensors</a>
        <a href={link(server, "events")}>Events</a>
        {info && <span class="muted">{`${info.tenant && `as ${info.tenant} · `}busway ${info.version}`}</span>}
      </footer>
    </section>
  );
}

/** The cards keep the order in which the servers were given, so that none moves under the pointer. */
export function FleetView() {
  return (
    <>
      <div class="heading">
        <h1>{count(servers.value.length, "server")}</h1>
        <Tally states={servers.value.map(serverState)} />
      </div>
      <div class="fleet">
        {servers.value.map((server) => (
          <Server key={server} server={server} />
        ))}
      </div>
    </>
  );
}
