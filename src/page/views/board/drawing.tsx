/** The tree, from left to right: a port, the devices on its wire, and then each mux with its own ports. */
import { useComputed } from "@preact/signals";
import type { Board } from "../../data/board.js";
import { locksOf } from "../../data/feeds.js";
import type { DeviceInfo } from "../../data/types.js";
import { lastComponent } from "../../format.js";
import { linkTo } from "../../parts/paths.js";
import { State, toneOf } from "../../parts/state.js";
import { deviceState } from "../../parts/states.js";

interface Place {
  server: string;
  board: Board;
}

function Reserved({ server, path }: { server: string; path: string }) {
  const isReserved = useComputed(() =>
    locksOf(server).state?.some(({ reservations }) =>
      reservations?.some(({ position, paths }) => position === 0 && paths.includes(path)),
    ),
  );
  return isReserved.value ? <State state="reserved" isPill /> : null;
}

function Chip({ server, device: { path, label, part, mux } }: { server: string; device: DeviceInfo }) {
  // Of thousands, only the one whose state has changed is drawn again.
  const state = useComputed(() => deviceState(server, path)).value;
  return (
    <a class={`chip ${state ? toneOf(state) : "quiet"}${mux ? " mux" : ""}`} href={linkTo(server, path)} title={path}>
      <strong>{label ?? part}</strong> {state && <State state={state} />}{" "}
      <span class="detail">
        <span class="mono">{lastComponent(path)}</span> {label && part}
      </span>
      <Reserved server={server} path={path} />
    </a>
  );
}

function PortTag({ server, board, port }: Place & { port: string }) {
  return (
    <span class="port-tag">
      <a class="mono" href={linkTo(server, port)} aria-label={`Port ${port}`} title={port}>
        {lastComponent(port)}
      </a>
      {board.quarantines.get(port) && <State state="quarantined" isPill />}
      <Reserved server={server} path={port} />
    </span>
  );
}

function Wire({ server, board, port }: Place & { port: string }) {
  const devices = board.onPort.get(port) ?? [];
  const leaves = devices.filter(({ mux }) => !mux);
  return (
    <ul class="branches">
      {leaves.length > 0 && (
        <li>
          <div class="leaves">
            {leaves.map((device) => (
              <Chip key={device.path} server={server} device={device} />
            ))}
          </div>
        </li>
      )}
      {devices.map(
        (device) =>
          device.mux && (
            <li key={device.path} class="has-mux">
              <Chip server={server} device={device} />
              <Ports server={server} board={board} ports={device.mux.ports} />
            </li>
          ),
      )}
    </ul>
  );
}

/** Those with nothing on them share the last row. */
export function Ports({ server, board, ports }: Place & { ports: readonly string[] }) {
  const empty = ports.filter((port) => !board.onPort.get(port)?.length);
  return (
    <ul class="branches">
      {ports
        .filter((port) => !empty.includes(port))
        .map((port) => (
          <li key={port}>
            <PortTag server={server} board={board} port={port} />
            <Wire server={server} board={board} port={port} />
          </li>
        ))}
      {empty.length > 0 && (
        <li>
          <div class="empty-ports">
            {empty.map((port) => (
              <PortTag key={port} server={server} board={board} port={port} />
            ))}
            <span class="muted">empty</span>
          </div>
        </li>
      )}
    </ul>
  );
}
