/** Prometheus metrics. All of it is counted as it happens, so a scrape never waits for a bus. */
import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Board } from "../board/board.js";
import { Port, walk } from "../i2c/tree/tree.js";
import { isTrouble } from "../i2c/wire/record.js";
import type { Reservation } from "../reservations/reservation.js";
import { healthMetrics, type Labels } from "./health-metrics.js";

const BUCKETS = [0.001, 0.01, 0.1, 1, 10, 60];

const RESERVATION_BUCKETS = [1, 10, 60, 600, 3600, 14_400];

/** @param pollMs How often the server reads the sensors by itself, if it does. */
export function collectMetrics(
  board: Board,
  reservations: () => readonly Reservation[],
  pollMs: number | undefined,
): Registry {
  const { tree } = board;
  const registry = new Registry();
  const about = (name: string, help: string, labelNames: string[]) => ({
    name: `busway_${name}`,
    help,
    labelNames,
    registers: [registry],
  });
  const gauge = (
    name: string,
    help: string,
    labelNames: string[],
    values: () => (readonly [Labels, number])[],
  ): Gauge =>
    new Gauge({
      ...about(name, help, labelNames),
      collect() {
        this.reset();
        for (const [labels, value] of values()) this.set(labels, value);
      },
    });

  const transfers = new Counter(about("transfers_total", "Transfers, mux writes included.", ["controller"]));
  const errors = new Counter(about("transfer_errors_total", "Transfers that failed.", ["controller", "reason"]));
  const muxWrites = new Counter(about("mux_writes_total", "The server's own writes to muxes.", ["controller"]));
  const busy = new Counter(
    about("bus_busy_seconds_total", "Time spent in transfers. Its rate is the use of the bus.", ["controller"]),
  );
  const endings = new Counter(about("holds_total", "Holds that have ended.", ["controller", "ending"]));
  const waits = new Histogram({
    ...about("wait_seconds", "How long holds and operations waited for the controller.", ["controller"]),
    buckets: BUCKETS,
  });
  const holds = new Histogram({ ...about("hold_seconds", "How long holds lasted.", ["controller"]), buckets: BUCKETS });

  const controllers = [...tree.controllers.values()];
  for (const { name: controller } of controllers) {
    for (const counter of [transfers, muxWrites, busy]) counter.inc({ controller }, 0);
    // A series that starts at one shows no increase, so those that alerts watch start at zero.
    errors.inc({ controller, reason: "BUS_TIMEOUT" }, 0);
    for (const histogram of [waits, holds]) histogram.zero({ controller });
  }
  tree.events.on("transfer", (record) => {
    const labels = { controller: record.port.controller.name };
    transfers.inc(labels);
    busy.inc(labels, record.durationUs / 1e6);
    if (!record.access) muxWrites.inc(labels);
    if (isTrouble(record)) errors.inc({ ...labels, reason: record.failure?.reason });
  });
  tree.events.on("waited", ({ name }, ms) => waits.observe({ controller: name }, ms / 1000));
  tree.events.on("hold", (hold, outcome) => {
    for (const { name: controller } of outcome ? hold.controllers : []) {
      endings.inc({ controller, ending: outcome?.ending });
      holds.observe({ controller }, (Date.now() - hold.owner.since.getTime()) / 1000);
    }
  });

  gauge("queue_length", "Holds and operations that are waiting.", ["controller"], () =>
    controllers.map(({ name, lock }) => [{ controller: name }, lock.queueLength]),
  );
  gauge("held_seconds", "How long the current holder has had the controller.", ["controller"], () =>
    controllers.map(({ name, lock: { holder } }) => [
      { controller: name },
      holder ? (Date.now() - holder.since.getTime()) / 1000 : 0,
    ]),
  );
  gauge("port_quarantined", "One for each port that is quarantined.", ["path"], () => {
    const ports: [Labels, number][] = [];
    for (const controller of controllers)
      walk(
        controller,
        (node) => node instanceof Port && node.quarantine.isolation && ports.push([{ path: node.path }, 1]),
      );
    return ports;
  });

  const reservationsEnded = new Counter(about("reservations_total", "Reservations that have ended.", ["ending"]));
  const reservationTimes = new Histogram({
    ...about("reservation_seconds", "How long reservations lasted.", []),
    buckets: RESERVATION_BUCKETS,
  });
  tree.events.on("reservation", ({ owner }, change) => {
    if (!change || !("ending" in change)) return;
    reservationsEnded.inc({ ending: change.ending });
    reservationTimes.observe((Date.now() - owner.since.getTime()) / 1000);
  });
  gauge("reservations_waiting", "Requests that wait for a reservation.", [], () => [
    [{}, reservations().filter(({ isGranted }) => !isGranted).length],
  ]);
  gauge("reservation_expiry_timestamp_seconds", "When each reserved thing is due back.", ["path", "tenant"], () =>
    reservations().flatMap(({ assets, owner: { tenant, expires } }) =>
      expires ? assets.map(({ name }) => [{ path: name, tenant }, expires.getTime() / 1000] as const) : [],
    ),
  );

  for (const { name, help, labelNames, values } of healthMetrics(board, pollMs)) gauge(name, help, labelNames, values);
  return registry;
}
