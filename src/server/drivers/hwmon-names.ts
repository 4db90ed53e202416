/** What Linux's hwmon drivers call our drivers' readings. A test compares this with what Linux was recorded to give. */

const USUAL: Readonly<Record<string, string>> = {
  temp: "temp1",
  local: "temp1",
  voltage: "in1",
  current: "curr1",
  power: "power1",
};

const BY_PART: Readonly<Record<string, Readonly<Record<string, string>>>> = {
  ina233: { voltage: "vin", current: "iout1", power: "pin" },
  isl28022: { voltage: "in0" },
  isl69260: { temp2: "temp3", temp3: "temp4", temp4: "temp2" },
  mcp9600: { hot: "temp1" },
  nct7802: {
    ...{ remote1: "temp1", remote2: "temp2", remote3: "temp3", local: "temp4", peci0: "temp5", peci1: "temp6" },
    ...{ vcc: "in0", vcore: "in1", vsen1: "in2", vsen2: "in3", vsen3: "in4" },
  },
};

/** The reading's label in hwmon if it has one, as a PMBus rail has, or else its channel: `vout1`, `temp2`. */
export function hwmonName(part: string, reading: string): string {
  const listed = BY_PART[part]?.[reading] ?? USUAL[reading];
  if (listed) return listed;
  // Linux counts rails from 1, and has the local temperature before the remote ones.
  const [, stem, number] = /^(remote|[vip]in|[vip]out)(\d+)$/.exec(reading) ?? [];
  return stem ? `${stem === "remote" ? "temp" : stem}${Number(number) + 1}` : reading;
}
