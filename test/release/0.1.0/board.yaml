# Every key that this release's board files can have. It is only ever served with --simulate.
$schema: ../../../schemas/board.schema.json
version: 1
discover: false
controllers:
  i2c1: { linux: 1, simulated: { type: i2c, speed: 400000 } }
  i2c2: { linux: 2 }
  smb0: { simulated: { type: smbus, ports: 2 } }
  bare: { simulated }
gpio:
  soc:
    linux: 0
    simulated: { pins: 16, kinds: { 3: ordinary, 4: open-drain, 5: input-only, 6: toggling, 7: strong } }
    pins:
      {
        0: HOST_RESET_N,
        1: MUX_RESET,
        2: PANEL_INT_N,
        6: HEARTBEAT,
        8: SEL0,
        9: SEL1,
        10: NIC_EN_N,
        11: BAY_SEL0,
        12: BAY_SEL1,
      }
  aux: { label: 1e780800.gpio, simulated: { pins: 8 }, pins: { 0: SPARE, 1: STRAP } }
dpios:
  host-reset: { pin: soc/HOST_RESET_N, read: true, write: true, safe: high }
  heartbeat: { pin: HEARTBEAT, read: true }
  fault-led: { pin: panel/FAULT_LED, write: true, safe: low }
  strap: { pin: aux/1, internal: true, safe: disabled }
  obsolete: { pin: aux/2, read: true }
devices:
  riser-mux/6/0x4c: { part: "ti,tmp431", label: inlet, sim: { celsius: 24.5, remote: [31.5], extended: true } }
  i2c1/0/0x72: { part: pca9548, label: riser-mux, reset: soc/MUX_RESET, reset-active: high, sim: { control: 0x02 } }
  i2c1/0/0x72/0/0x48: { part: lm75, label: riser0, sim: { celsius: 34.5 } }
  i2c1/0/0x72/0/0x50: { part: at24c04, label: riser0-fru, sim: { data: "01 02 03 04", write-ms: 1 } }
  i2c1/0/0x72/1/72:
    { part: acme-thermometer, compatible: ["acme,none", "ti,tmp105"], label: riser1, sim: { celsius: -7.25 } }
  i2c1/0/0x72/1/0x50: { part: at24c02, label: protected, sim: { write-protected: true } }
  i2c1/0/0x72/2/0x74: pca9546
  i2c1/0/0x72/2/0x74/3/0x4c: { part: tmp422, label: cpu, sim: { celsius: 48, remote: [67.25, null] } }
  i2c1/0/0x72/3/0x49: { part: lm75, label: unfitted, optional: true, sim: { present: false } }
  i2c1/0/0x72/4/0x49: { part: lm75, label: retired }
  i2c1/0/0x72/4/0x4a: { part: lm75, label: replaced }
  i2c1/0/0x72/5/0x31: { part: acme-cpld, label: deaf, sim: { fault: nack } }
  i2c1/0/0x72/7/0x32: { part: acme-cpld, label: stuck, sim: { fault: timeout } }
  i2c1/0/0x54: { part: at24c32, label: fru, read-only: true, sim: { data: c0ffee } }
  i2c1/0/0x20:
    {
      part: pca9555,
      label: panel,
      pins: { 0: POWER_BUTTON_N, 8: FAULT_LED },
      interrupt: soc/PANEL_INT_N,
      sim: { inputs: 0xfffe },
    }
  i2c1/0/0x21: { part: pca9554, label: presence, poll-ms: 200 }
  i2c1/0/0x30: { part: acme-cpld, label: cpld, sim: { registers: { 0x10: [0x12, 0x34], 32: 0x56 } } }
  i2c1/0/0x03: { part: acme-bridge, label: reserved, allow-reserved: true }
  i2c1/0/10b,0x2a5: { part: acme-fpga, label: ten-bit }
  i2c2/0/0x10:
    { part: adm1272, label: hotswap, shunt-ohms: 0.0003, sim: { vin: 48, iout: [18], commands: { 0xd4: 0x3f3f } } }
  i2c2/0/0x40: { part: ina226, label: fan-power, shunt-ohms: 0.002, sim: { volts: 12.05, amps: 3.5 } }
  i2c2/0/0x4e: { part: max34451, label: monitor, sim: { vout: [12, 5, 3.3], iout: [4.2] } }
  i2c2/0/0x60: { part: isl69260, label: regulator, sim: { iout: [95, 22] } }
  i2c2/0/0x44: { part: ltc4306, label: psu-mux }
  i2c2/0/0x44/1/0x58:
    part: pmbus
    label: psu0
    pec: true
    pages: 2
    sim: { vin: 230, vout: [12, 5], iout: [40, 2], temperatures: [35, 41], fans: [7200], lacks: [0x97], all-ones: true }
  i2c2/0/0x44/2/0x58:
    part: pmbus
    label: direct
    coefficients:
      vin: { m: 1, b: 0, R: 2 }
      iin: { m: 1, b: 0, R: 2 }
      pin: { m: 1, b: 0, R: 0 }
      vout: { m: 1, b: 0, R: 3 }
      iout: { m: 2, b: 0, R: 1 }
      pout: { m: 1, b: 0, R: 0 }
      temperature: { m: 1, b: 100, R: 1 }
      fan: { m: 1, b: 0, R: 0 }
    sim: { commands: { 0x20: 0x40, 0x88: 1200, 0x8b: 3300, 0x8c: 250 } }
  i2c2/0/0x44/3/0x58:
    {
      part: pmbus,
      label: mixed,
      coefficients: { vout: { m: 1, b: 0, R: 3 } },
      linear11: true,
      sim: { commands: { 0x20: 0x40, 0x8b: 1800 } },
    }
  # The LTC4306 also listens at this address.
  i2c2/0/0x5d: { part: acme-cpld, label: beside-ltc }
  i2c2/0/nic: { part: gpio-mux, select: [SEL0, soc/9], ports: [0, 2], enable: NIC_EN_N, enable-active: low }
  i2c2/0/nic/2/0x4c: { part: tmp421, label: nic, sim: { celsius: 52, remote: [78] } }
  bare/0/bays: { part: gpio-mux, select: [BAY_SEL0, BAY_SEL1], idle: 3 }
  bare/0/bays/1/0x48: { part: tmp75, label: bay1, sim: { celsius: 41 } }
  smb0/0/0x18: { part: jc42, sim: { celsius: 39.75 } }
  smb0/0/0x50: { part: ee1004, label: dimm-a0, sim: { data: "23 11 0c", page-nack: true } }
  smb0/0/0x51: { part: ee1004, read-only: true }
  smb0/0/0x54: { part: at24c64, label: wide-on-smbus, read-only: true }
  smb0/1/0x10: { part: ts5111, sim: { celsius: 44.25 } }
  smb0/1/0x50: { part: spd5118, label: dimm-b0, sim: { data: "30 10 12", celsius: 42.5 } }
