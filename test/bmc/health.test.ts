import { expect, test } from "vitest";
import { follow } from "../health/support.js";
import { twoFreePorts } from "../rigs/bmc/bmc.js";
import { boardOf } from "../support/rack.js";
import { serveOnBmc, THROUGH_RELAY } from "./setup.js";

const [OURS, KERNELS] = ["i2c1/0/0x72/1/0x48", "i2c3/0/0x70/0/0x48"];
const limited = (alias: string) => ({
  part: "tmp105",
  sensors: { temp: { alias, "high-warning": 50, "high-critical": 70 } },
});

const metrics = `127.0.0.1:${(await twoFreePorts())[0]}`;

const guest = serveOnBmc(
  boardOf(
    {
      "i2c1/0/0x72": "pca9548",
      [OURS]: limited("OURS"),
      "i2c2/0/0x60": { part: "isl69260", label: "regulator" },
      "i2c3/0/0x70": "pca9548",
      [KERNELS]: limited("KERNELS"),
    },
    { i2c1: { linux: 1 }, i2c2: { linux: 2 }, i2c3: { linux: 3 } },
  ),
  {
    // On a busy host, the guest can take longer to load health's code than a ping may go unanswered.
    args: ["--metrics", metrics, "--keepalive", "120s"],
    before: "echo tmp105 0x48 >/sys/bus/i2c/devices/i2c-16/new_device",
  },
);

/** From the machine that the server is on. */
async function scrape(): Promise<string> {
  const url = `http://${metrics}/metrics`;
  if (THROUGH_RELAY) return (await fetch(url)).text();
  return (await guest.bmc.shell(`wget -qO- ${url} | grep ^busway_sensor`)).output;
}

test.each([
  { by: "our own driver", chip: "temp-a", path: OURS, sensor: "temp", alias: "OURS" },
  { by: "hwmon", chip: "temp-f", path: KERNELS, sensor: "temp1", alias: "KERNELS" },
])("a temperature raised from outside is an event, a failing health and a metric, by $by", async (one) => {
  const { chip, path, sensor, alias } = one;
  await guest.bmc.set(chip, "temperature", 30_000);
  expect(await guest.client.health(path)).toMatchObject({ state: "ok", devices: [{ state: "ok" }] });
  const events = await follow(guest.client, path, { intervalMs: 1000 });

  // The chip's own limit is 80 °C from power-on.
  await guest.bmc.set(chip, "temperature", 85_000);
  expect(await events.reaches("critical")).toMatchObject({ sensor, alias, previous: "ok", reading: { value: 85 } });
  events.stop();
  const { status, stdout } = await guest.cli(["health", path, "--json"]);
  expect(status).toBe(1);
  expect(JSON.parse(stdout).problems).toMatchObject([
    { kind: "limit", state: "critical", alias },
    { kind: "alarm", state: "warning", alarm: `${sensor}-high` },
  ]);
  const labels = `path="${path}",label="",sensor="${sensor}",alias="${alias}"`;
  const output = await scrape();
  expect(output).toContain(`busway_sensor_temperature_celsius{${labels}} 85`);
  expect(output).toContain(`busway_sensor_state{${labels},state="critical"} 1`);
});

test("a regulator's own over-temperature fault is decoded, and is still latched afterwards", async () => {
  const faults = async () => (await guest.client.health("regulator")).problems.map(({ alarm }) => alarm);
  expect(await faults()).not.toContain("page0-temperature-ot-fault");
  await guest.client.runControl("regulator", "set-limit", { limit: "ot-fault", value: 5, page: 0 });
  expect(await faults()).toContain("page0-temperature-ot-fault");
  expect(await faults()).toContain("page0-temperature-ot-fault");
});
