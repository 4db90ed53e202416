/** One device: how it is, what it is, and what the tenant may do with it. */
import { boardOf, healthOf, rightsOf, sensorsOf } from "../../data/feeds.js";
import type { DeviceInfo } from "../../data/types.js";
import { useCall } from "../../data/use-call.js";
import { Card } from "../../parts/card.js";
import { Empty, Failed, Live } from "../../parts/notices.js";
import { Breadcrumbs } from "../../parts/paths.js";
import { Problems } from "../../parts/problems.js";
import { State } from "../../parts/state.js";
import { deviceState } from "../../parts/states.js";
import { link } from "../../route.js";
import { judge } from "../sensors/readings.js";
import { SensorTable } from "../sensors/sensor-table.js";
import { Controls, pageCount } from "./controls.js";
import { Identity } from "./identity.js";
import { Registers } from "./registers.js";

interface Props {
  server: string;
  path: string;
}

function Status({ server, path }: Props) {
  const { state: health, isStale } = healthOf(server);
  const problems = health?.problems.filter((problem) => problem.path === path) ?? [];
  if (problems.length === 0 || isStale) return null;
  return (
    <Card title="Status">
      <Problems server={server} problems={problems} most={10} />
    </Card>
  );
}

function Readings({ server, path }: Props) {
  const feed = sensorsOf(server, path);
  // While the server is away, the view as a whole says so.
  if (boardOf(server).isStale) return null;
  const rows = judge(server, feed);
  return <Live feed={feed}>{() => <SensorTable server={server} all={rows} rows={rows} isOneDevice />}</Live>;
}

function Heading({ server, device: { path, label, part } }: { server: string; device: DeviceInfo }) {
  const state = deviceState(server, path);
  return (
    <div class="heading">
      <h1>{label ?? part}</h1>
      {state && <State state={state} isPill />}
      <Breadcrumbs server={server} path={path} />
      <a class="end" href={link(server, "trace", path)}>
        Trace it
      </a>
    </div>
  );
}

function Device({ server, device }: { server: string; device: DeviceInfo }) {
  const { path } = device;
  const { state: allRights, failure } = rightsOf(server, path);
  const rights = allRights?.get(path);
  const mayRead = rights?.allow.includes("read") ?? false;
  const [listed] = useCall(server, "controls", { path }, device);
  const controls = listed.failure?.reason === "UNSUPPORTED" ? [] : listed.result;
  return (
    <>
      <Heading server={server} device={device} />
      {!rights && <Failed failure={failure} />}
      <Status server={server} path={path} />
      {device.hasSensors && mayRead && <Readings server={server} path={path} />}
      <div class="columns">
        <div class="stack">
          <Identity server={server} device={device} rights={rights} />
          {rights && controls && <Controls server={server} device={device} rights={rights} controls={controls} />}
          {rights && !controls && !boardOf(server).isStale && <Failed failure={listed.failure} />}
        </div>
        {rights && controls && (
          <Registers server={server} device={device} rights={rights} pages={pageCount(controls)} />
        )}
      </div>
    </>
  );
}

/** The path may be a label. */
export function DeviceView({ server, path }: Props) {
  return (
    <Live feed={boardOf(server)}>
      {({ devices }) => {
        const device = devices.get(path) ?? [...devices.values()].find(({ label }) => label === path);
        if (device) return <Device key={`${device.path} ${device.part}`} server={server} device={device} />;
        return <Empty>No device that you may see is declared at {path}.</Empty>;
      }}
    </Live>
  );
}
