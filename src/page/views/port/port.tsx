/** One port: its addresses, and a scan of them. */
import type { Board } from "../../data/board.js";
import { call } from "../../data/connection.js";
import { rightsOf } from "../../data/feeds.js";
import type { PortInfo, ScanEntry } from "../../data/types.js";
import { type Outcome, useCall, useWork } from "../../data/use-call.js";
import { clockTime } from "../../format.js";
import { Card } from "../../parts/card.js";
import { askFirst } from "../../parts/confirm.js";
import { Facts } from "../../parts/facts.js";
import { Empty, Failed, Loading } from "../../parts/notices.js";
import { Breadcrumbs } from "../../parts/paths.js";
import { State } from "../../parts/state.js";
import { link } from "../../route.js";
import { Ports } from "../board/drawing.js";
import { LiveBoard } from "../board/live-board.js";
import { AddressGrid } from "./address-grid.js";

interface Props {
  server: string;
  path: string;
}

function ask({ server, path }: Props, verb: string, risk: string, act: () => Promise<Outcome<unknown>>): void {
  askFirst({ server, title: `${verb} this port?`, facts: [["Port", path]], risk, verb, act });
}

function Quarantine({ server, path, quarantine }: Props & { quarantine: NonNullable<PortInfo["quarantine"]> }) {
  const [{ failure, isBusy }, follow] = useWork();
  const retry = (): void =>
    ask(
      { server, path },
      "Retry",
      "It is connected for one probe. If it is still stuck, it hangs its controller again.",
      () => follow(call(server, "retryPort", { path })),
    );
  const button = rightsOf(server, path).state?.get(path)?.allow.includes("configure") && (
    <button type="button" disabled={isBusy} onClick={retry}>
      Retry…
    </button>
  );
  return (
    <Card title="Quarantine" aside={button}>
      <Facts
        facts={[
          ["Cause", quarantine.cause],
          ["Since", clockTime(quarantine.since)],
        ]}
      />
      <Failed failure={failure} />
    </Card>
  );
}

function Addresses({ server, path, board }: Props & { board: Board }) {
  const [map] = useCall(server, "addresses", { path }, board);
  const [scan, follow] = useWork<readonly ScanEntry[]>();
  const startScan = (): void =>
    ask({ server, path }, "Scan", "Each address is probed, as i2cdetect does. A probe can upset some parts.", () =>
      follow(call(server, "scan", { path })),
    );
  const mayScan = [...(rightsOf(server, path).state?.values() ?? [])].some(({ allow }) => allow.includes("read"));
  const aside = (
    <>
      <span class="muted grows" role="status">
        {scan.isBusy
          ? "Scanning…"
          : scan.at &&
            `${scan.result?.filter(({ result }) => result === "found").length} answered at ${clockTime(scan.at)}`}
      </span>
      {mayScan && (
        <button type="button" disabled={scan.isBusy} onClick={startScan}>
          Scan…
        </button>
      )}
    </>
  );
  return (
    <Card title="Addresses" aside={aside}>
      <Failed failure={map.failure ?? scan.failure} />
      {map.result ? (
        <AddressGrid server={server} board={board} taken={map.result} scan={scan.result ?? []} />
      ) : (
        !map.failure && <Loading />
      )}
    </Card>
  );
}

export function PortView({ server, path }: Props) {
  return (
    <LiveBoard server={server}>
      {(board) => {
        if (!board.onPort.has(path)) return <Empty>There is no port at {path} that you may see.</Empty>;
        const quarantine = board.quarantines.get(path);
        return (
          <>
            <div class="heading">
              <h1>Port</h1>
              {quarantine && <State state="quarantined" isPill />}
              <Breadcrumbs server={server} path={path} />
              <a class="end" href={link(server, "sensors", path)}>
                Its sensors
              </a>
              <a href={link(server, "trace", path)}>Trace it</a>
            </div>
            {quarantine && <Quarantine server={server} path={path} quarantine={quarantine} />}
            <Addresses server={server} path={path} board={board} />
            <Card title="Devices">
              <div class="drawing">
                <Ports server={server} board={board} ports={[path]} />
              </div>
            </Card>
          </>
        );
      }}
    </LiveBoard>
  );
}
