# Every key that this release's board files can have. It is only ever served with --simulate.
$schema: ../../../schemas/board.schema.json
version: 1
discover: false
controllers:
  i2c1: { linux: 1, simulated: { type: i2c, speed: 400000 } }
  i2c2: { linux: 2 }
  smb0: { simulated: { type: smbus, ports: 2 } }
  bare: { simulated }
  usb:
    linux: { name: "CP2112*", device: 1-2 }
    optional: true
    timeout-ms: 200
    trust-ms: 0
    join-reads: true
    allow-shared: true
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
  aux: { label: 1e780800.gpio, allow-unnamed: true, simulated: { pins: 8 }, pins: { 0: SPARE, 1: STRAP } }
dpios:
  host-reset: { pin: soc/HOST_RESET_N, read: true, write: true, safe: high }
  heartbeat: { pin: HEARTBEAT, read: true }
  fault-led: { pin: panel/FAULT_LED, write: true, safe: low }
  strap: { pin: aux/1, internal: true, safe: disabled }
  obsolete: { pin: aux/2, read: true }
  slot-power: { pin: soc/13, read: true, write: true, safe: low }
parts:
  acme-monitor:
    description: Rail and fan monitor
    id: { register: 0x7e, bytes: 2, order: little, mask: 0x0fff, value: [0x117, 0x118] }
    increments: false
    join-reads: true
    power-on: { 0x00: 0x11, 0x01: 0x80 }
    settings:
      shunt-ohms: { description: The sense resistor., min: 0.0001, max: 1 }
      gain: { description: The gain of the divider., default: 1, choices: [1, 2, 4] }
    faults:
      - { when: { register: 0x00, mask: 0x01, value: 0 }, message: it is not converting, control: start }
    sensors:
      voltage:
        { kind: voltage, register: 0x10, bytes: 2, order: little, scale: 0.001, multiply-by: gain, valid: [0, 60000] }
      current:
        kind: current
        register: 0x12
        bytes: 2
        signed: true
        scale: 0.00001
        divide-by: shunt-ohms
        only-when: { setting: shunt-ohms, given: true }
        cases: [{ when: { register: 0x00, mask: 0x10, not: 0 }, scale: 0.0000025 }]
      power: { kind: power, product: [voltage, current] }
      temp:
        kind: temperature
        register: [0x20, 0x21]
        bits: [15, 5]
        scale: 0.125
        offset: -64
        no-reading: 0x7ff
        faults: [{ when: [{ register: 0x02, mask: 0x04, value: 0x04 }], message: its diode is open }]
      fan: { kind: fan, register: 0x30, bytes: 2, tachometer: 5400000, stopped: 0xffff }
    controls:
      start:
        description: Start converting.
        writes:
          - { register: 0x00, mask: 0x01, value: 0x01 }
          - {
              register: 0x03,
              written-at: 0x09,
              bytes: 2,
              order: little,
              value: 0x1234,
              when: { setting: gain, value: 2 },
            }
  acme-wide:
    register-bytes: 2
    increments: true
    delay-ms: 1
    sensors:
      temp: { kind: temperature, register: 0x0120, bytes: 2, scale: 0.5 }
  acme-regulator:
    power-on: { 0xd9: 0x10 }
    pmbus:
      pages:
        - [vin, iin, vout, iout, { read: vmon, register: 0xd0 }, { read: temp1, name: inlet }, fan1]
        - [vout, iout, fan1, { read: fan1, name: rotor2, register: 0xd1, second-word: true }]
      formats:
        vout: vr13
        vmon: { m: 1, b: 0, R: 3, no-reading: 0x7fff }
        iin: { m: 800, b: 20475, R: -1, per-milliohm: true, bits: 12 }
      cases: [{ when: { register: 0xd9, mask: 0x10, value: 0x10 }, formats: { vout: vr12 } }]
      absent: [{ when: { register: 0xda, mask: 0x01, not: 0 }, readings: [fan1], message: the fan is not fitted }]
      faults: [{ when: { register: 0xdb, bytes: 2, value: 0x0100 }, readings: [iout], message: it is not calibrated }]
      id: { manufacturer: ACME, model: VR2, device-id: 0x1234 }
      commands: [OPERATION, VOUT_COMMAND, OT_WARN_LIMIT]
      moved: { IIN_OC_WARN_LIMIT: 0xd3 }
      raw: [VOUT_COMMAND]
      inverted-status: 0x0800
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
  usb/0/0x70: { part: pca9548, label: usb-mux, buses: { 0: 16, 1: 17 }, idle: keep }
  usb-mux/0/0x2e:
    part: acme-monitor
    label: described
    shunt-ohms: 0.002
    gain: 2
    sensors:
      voltage: { alias: P12V, low-critical: 10.8, low-warning: 11.4, high-warning: 12.6, high-critical: 13.2 }
      temp: { alias: HOT, scale: 2, offset: 1, high-warning: 70, hysteresis: 2 }
    sim: { sensors: { voltage: 12, current: -2.5, temp: 40.25, fan: 5400 } }
  # The bytes on the wire, so that the model cannot hide a change in what a description means.
  usb-mux/0/0x2f:
    part: acme-monitor
    label: by-register
    shunt-ohms: 0.002
    gain: 2
    sim: { registers: { 0x10: [0x70, 0x17], 0x12: [0xf8, 0x30], 0x20: 0x68, 0x21: 0x40, 0x30: [0xff, 0xff] } }
  usb-mux/0/0x2c:
    part: acme-monitor
    label: out-of-range
    sim: { registers: { 0x10: [0xff, 0xff], 0x20: 0xff, 0x21: 0xe0, 0x30: [0x03, 0xe8] } }
  usb-mux/0/0x2b: { part: acme-monitor, label: halted, shunt-ohms: 0.002, sim: { registers: { 0x00: 0x10 } } }
  usb-mux/0/0x2d: { part: acme-wide, sim: { sensors: { temp: 30.5 } } }
  usb-mux/0/0x60:
    { part: acme-regulator, label: described-pmbus, shunt-ohms: 0.001, sim: { sensors: { vout1: 1.2, iin: 2 } } }
  usb-mux/1/0x48: { part: lm75, label: unpowered, powered-by: slot-power }
  usb-mux/1/0x49: { part: lm75, powered-by: { dpio: slot-power, level: low }, delay-ms: 1 }
  usb-mux/1/0x4a: { part: lm75, powered-by: P12V }
  usb-mux/1/0x4b: { part: lm75, powered-by: { reading: described/voltage, above: 13 } }
  usb-mux/2/0x1d: { part: adc128d818, mode: 1, vref-volts: 3.3, unused: [in7] }
  usb-mux/2/0x20: { part: max31790, pulses: 4 }
  usb-mux/2/0x40: { part: lm25066, shunt-ohms: 0.001, current-limit-mv: 46 }
  usb-mux/2/0x48: { part: ads7828, external-vref: true, differential: true }
  usb-mux/2/0x58: { part: pmbus, sim: { lacks: [0x97], answers-zero: true } }
  usb-mux/3/0x50: { part: at24c02, label: refusing, page-size: 4, sim: { write-protected: true, refuses-data: true } }
  usb-mux/3/0x54: { part: at24c64, label: trusted, read-only: true, trust-part: true }
  usb-mux/3/0x6a: { part: nvme, label: drive, sim: { celsius: 38, flags: 0xbf, warnings: 0xfe, serial: S123 } }
  usb-mux/4/0x50: { part: qsfp, label: cable, sim: { copper: true } }
  usb-mux/5/0x50: { part: sfp, label: optic, sim: { sensors: { temp: 44 } } }
