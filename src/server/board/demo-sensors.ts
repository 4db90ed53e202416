/** The names and limits of the demo rack's readings. One is past a limit, and drift takes none across one. */

/** A rail warns at 5% from its voltage, and is critical at 10%. */
function rail(alias: string, volts: number) {
  const at = (share: number): number => Number((volts * share).toFixed(3));
  return {
    alias,
    "low-critical": at(0.9),
    "low-warning": at(0.95),
    "high-warning": at(1.05),
    "high-critical": at(1.1),
  };
}

function atMost(alias: string, warning: number, critical: number) {
  return { alias, "high-warning": warning, "high-critical": critical };
}

/** By the device's label. */
export const SENSORS = {
  inlet: { local: atMost("INLET_TEMP", 35, 45) },
  outlet: { temp: atMost("OUTLET_TEMP", 60, 70) },
  cpu: { remote1: atMost("CPU0_TEMP", 85, 95), remote2: atMost("CPU1_TEMP", 85, 95) },
  hotswap: { vin: rail("P48V_IN", 48), iout0: atMost("P48V_CURRENT", 25, 30) },
  "fan-power": { voltage: rail("P12V_FAN", 12) },
  monitor: { vout0: rail("P12V", 12), vout1: rail("P5V", 5), vout2: rail("P3V3", 3.3) },
  regulator: { vout0: rail("VCORE", 0.9), iout0: atMost("VCORE_CURRENT", 140, 160), vout1: rail("VDDQ", 1.1) },
  psu0: {
    vout0: rail("PSU0_12V", 12),
    vout1: rail("PSU0_5V", 5),
    fan1: { alias: "PSU0_FAN", "low-critical": 2000, "low-warning": 3000 },
  },
  // It runs at 78 °C, which is the rack's one warning.
  nic0: { remote1: { ...atMost("NIC0_ASIC", 76, 95), hysteresis: 2 } },
  "dimm-b0": { temp: atMost("DIMM_B0_TEMP", 80, 90) },
};
