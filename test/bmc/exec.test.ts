import { expect, test } from "vitest";
import { boardOf } from "../support/rack.js";
import { serveOnBmc, THROUGH_RELAY } from "./setup.js";

const guest = serveOnBmc(
  boardOf(
    {
      "i2c1/0/0x72": "pca9548",
      "i2c1/0/0x73": "pca9548",
      "i2c1/0/0x72/1/0x48": "tmp105",
      "i2c1/0/0x73/1/0x48": "tmp105",
    },
    { i2c1: { linux: 1 }, i2c8: { linux: 8 } },
  ),
  // A client in the guest can be too slow to answer the server's pings.
  { args: ["--keepalive", "10m"] },
);

const TOOLS = "/usr/sbin";

/** They read 0x801f and 0x802a as SMBus words, which have the low byte first. */
async function setSensors(): Promise<void> {
  await guest.bmc.set("temp-a", "temperature", 31_500);
  await guest.bmc.set("temp-b", "temperature", 42_500);
}

test("from the host, i2cget reads the right one of two sensors at one address", async () => {
  await setSensors();
  const read = (bus: number) => `${TOOLS}/i2cget -y ${bus} 0x48 0 w`;
  const buses = ["--bus", "1=i2c1", "--bus", "5=i2c1/0/0x72/1", "--bus", "6=i2c1/0/0x73/1"];
  const script = `${read(5)}; ${read(6)}; ${TOOLS}/i2cset -y 1 0x72 0x02; ${read(1)}`;
  const result = await guest.cli(["exec", ...buses, "--", "sh", "-ec", script]);
  expect(result).toEqual({ status: 0, stdout: "0x801f\n0x802a\n0x801f\n", stderr: "" });
});

test("from the host, i2cdetect shows what the BMC's own does of an address that a kernel driver may own", async () => {
  const detect = [`${TOOLS}/i2cdetect`, "-y", "8", "0x4c", "0x4e"];
  const { output } = await guest.bmc.shell(detect.join(" "));
  expect(output).toMatch(/UU|4d/);
  expect(await guest.cli(["exec", "--", ...detect])).toEqual({ status: 0, stdout: output, stderr: "" });
});

// It needs Node there.
if (!THROUGH_RELAY) {
  test("on the BMC, the bundle's exec serves 32-bit ARM programs", async () => {
    await setSensors();
    const script = [
      "stat -c '%F %t:%T' /dev/i2c-40",
      "cd /dev && test -w i2c-40 && test ! -e i2c-1",
      `${TOOLS}/i2cget -y 40 0x48 0 w`,
      `${TOOLS}/i2ctransfer -y 40 w1@0x48 0 r2`,
      `${TOOLS}/i2cdetect -l | cut -f1`,
    ];
    const exec = "node busway.js --timeout 120s --ping-interval 120s exec --bus 40=i2c1/0/0x73/1";
    expect(await guest.bmc.shell(`cd /app && ${exec} -- sh -ec "${script.join("; ")}"`)).toEqual({
      status: 0,
      output: "character special file 59:28\n0x802a\n0x2a 0x80\ni2c-40\n",
    });
  });
}
