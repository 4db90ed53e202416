import { BACKPLANE_FRU, DDR4, DDR5, FAN_FRU, FRU, NIC_FRU, PANEL_FRU } from "./demo-images.js";
import { SENSORS } from "./demo-sensors.js";

/**
 * What `busway serve --simulate` serves when it is given no board file. Users' tests rely on it, so it only grows:
 * every value stays, and so does every blank EEPROM.
 */
export const DEMO_RACK = {
  version: 1,
  controllers: {
    i2c1: { simulated: { type: "i2c", speed: 400_000 } },
    i2c2: { simulated: { type: "i2c" } },
    smb0: { simulated: { type: "smbus", ports: 2 } },
  },
  gpio: {
    sim0: {
      simulated: { pins: 12, kinds: { 4: "open-drain", 5: "input-only", 6: "toggling", 7: "strong" } },
      pins: {
        4: "ALERT_N",
        5: "RISER_PRESENT",
        6: "HEARTBEAT",
        7: "ID_LED",
        8: "HOST_RESET_N",
        9: "MUX_RESET_N",
        10: "NIC_SELECT",
        11: "NIC_ENABLE",
      },
    },
  },
  dpios: {
    heartbeat: { pin: "HEARTBEAT", read: true },
    "host-reset": { pin: "HOST_RESET_N", read: true, write: true, safe: "high" },
  },
  devices: {
    // Management: the baseboard, two risers and a drive backplane.
    "i2c1/0/0x54": { part: "at24c32", label: "fru", sim: { data: FRU } },
    "i2c1/0/0x72": { part: "pca9548", label: "riser-mux", reset: "MUX_RESET_N" },
    "i2c1/0/0x72/0/0x48": { part: "lm75", label: "riser0", sim: { celsius: 34.5 } },
    "i2c1/0/0x72/0/0x50": { part: "at24c02", label: "riser0-fru" },
    "i2c1/0/0x72/1/0x48": { part: "tmp105", label: "riser1", sim: { celsius: 36.25 } },
    "i2c1/0/0x72/1/0x50": { part: "at24c04", label: "riser1-fru" },
    "i2c1/0/0x72/2/0x50": { part: "at24c02", label: "backplane-fru", sim: { data: BACKPLANE_FRU } },
    "i2c1/0/0x72/2/0x74": { part: "pca9546", label: "drive-mux" },
    "i2c1/0/0x72/2/0x74/0/0x48": { part: "tmp75", label: "drive0", sim: { celsius: 41 } },
    "i2c1/0/0x72/2/0x74/3/0x48": { part: "tmp75", label: "drive3", sim: { celsius: 43.5 } },
    "i2c1/0/0x72/6/0x4c": {
      part: "tmp431",
      label: "inlet",
      sensors: SENSORS.inlet,
      sim: { celsius: 24.5, remote: [31.5] },
    },
    "i2c1/0/0x73": { part: "pca9545", label: "chassis-mux" },
    "i2c1/0/0x73/0/0x20": { part: "pca9555", label: "panel", pins: { 0: "POWER_BUTTON_N", 8: "FAULT_LED" } },
    "i2c1/0/0x73/0/0x61": { part: "pca9552", label: "drive-leds" },
    "i2c1/0/0x73/0/0x48": { part: "lm75", label: "outlet", sensors: SENSORS.outlet, sim: { celsius: 45 } },
    "i2c1/0/0x73/0/0x50": { part: "at24c02", label: "panel-fru", sim: { data: PANEL_FRU } },
    "i2c1/0/0x73/1/0x48": { part: "tmp112", label: "chiller", sim: { celsius: -7.25 } },
    "i2c1/0/0x73/2/0x4c": {
      part: "tmp422",
      label: "cpu",
      sensors: SENSORS.cpu,
      sim: { celsius: 48, remote: [67.25, 71] },
    },
    "i2c1/0/0x73/3/0x49": { part: "lm77", label: "fan-wall", sim: { celsius: 29 } },
    "i2c1/0/0x73/3/0x50": { part: "at24c02", label: "fan-fru", sim: { data: FAN_FRU } },

    // Power.
    "i2c2/0/0x10": {
      part: "adm1272",
      label: "hotswap",
      "shunt-ohms": 0.0003,
      sensors: SENSORS.hotswap,
      sim: { vin: 48, iout: [18], commands: { "0xd4": 0x3f3f } },
    },
    "i2c2/0/0x40": {
      part: "ina226",
      label: "fan-power",
      "shunt-ohms": 0.002,
      sensors: SENSORS["fan-power"],
      sim: { volts: 12.05, amps: 3.5 },
    },
    "i2c2/0/0x4e": {
      part: "max34451",
      label: "monitor",
      sensors: SENSORS.monitor,
      sim: { vout: [12, 5, 3.3], iout: [4.2] },
    },
    "i2c2/0/0x60": { part: "isl69260", label: "regulator", sensors: SENSORS.regulator, sim: { iout: [95, 22] } },
    "i2c2/0/0x44": { part: "ltc4306", label: "psu-mux" },
    "i2c2/0/0x44/1/0x50": { part: "at24c02", label: "psu0-fru", "read-only": true },
    "i2c2/0/0x44/1/0x58": {
      part: "pmbus",
      label: "psu0",
      pec: true,
      pages: 2,
      sensors: SENSORS.psu0,
      sim: { vin: 230, vout: [12, 5], iout: [40, 2], fans: [7200] },
    },
    "i2c2/0/0x44/2/0x50": { part: "at24c02", label: "psu1-fru" },
    "i2c2/0/0x30": { part: "board-cpld", label: "cpld", sim: { registers: { "0x00": [0xc1, 0x0d, 0x03] } } },

    // Two network cards, behind a mux that is selected by pins.
    "i2c2/0/nic": { part: "gpio-mux", select: ["NIC_SELECT"], enable: "NIC_ENABLE" },
    "i2c2/0/nic/0/0x4c": { part: "tmp421", label: "nic0", sensors: SENSORS.nic0, sim: { celsius: 52, remote: [78] } },
    "i2c2/0/nic/0/0x50": { part: "qsfp", label: "nic0-optic" },
    "i2c2/0/nic/1/0x4c": { part: "tmp421", label: "nic1", sim: { celsius: 50, remote: [74.5] } },
    "i2c2/0/nic/1/0x50": { part: "at24c02", label: "nic1-fru", sim: { data: NIC_FRU } },

    // Memory.
    "smb0/0/0x18": { part: "jc42", label: "dimm-a0-temp", sim: { celsius: 39.75 } },
    "smb0/0/0x50": { part: "ee1004", label: "dimm-a0", sim: { data: DDR4 } },
    "smb0/0/0x51": { part: "ee1004", label: "dimm-a1", sim: { data: DDR4 } },
    "smb0/1/0x10": { part: "ts5111", label: "dimm-b0-temp", sim: { celsius: 44.25 } },
    "smb0/1/0x48": { part: "lm75", label: "dimm-air", sim: { celsius: 38 } },
    "smb0/1/0x50": {
      part: "spd5118",
      label: "dimm-b0",
      sensors: SENSORS["dimm-b0"],
      sim: { data: DDR5, celsius: 42.5 },
    },
  },
};
