/** A program written against this release's SDK. */

/** Each after what it depends on. */
const ADDED = {
  "usb-mux/6/0x71": { part: "pca9546", label: "added-usb-mux", idle: 1 },
  "added-usb-mux/0/0x2e": {
    part: "acme-monitor",
    label: "added-monitor",
    "shunt-ohms": 0.004,
    gain: 4,
    unused: ["fan"],
    sensors: {
      voltage: { alias: "P5V", "low-critical": 4, "low-warning": 4.5, "high-warning": 5.5, "high-critical": 6 },
      temp: { scale: 2, offset: -1, "high-critical": 50, hysteresis: 3 },
    },
    sim: { sensors: { voltage: 5, temp: 30 } },
  },
  "added-usb-mux/0/0x60": { part: "acme-regulator", "shunt-ohms": 0.002, "delay-ms": 1 },
  "added-usb-mux/1/0x48": { part: "lm75", "powered-by": "P5V" },
  "added-usb-mux/1/0x49": { part: "lm75", "powered-by": { reading: "added-monitor/voltage", above: 6 } },
  "added-usb-mux/1/0x4a": { part: "lm75", "powered-by": "slot-power" },
  "added-usb-mux/1/0x4b": { part: "lm75", "powered-by": { dpio: "slot-power", level: "low" } },
  "added-usb-mux/2/0x1d": { part: "adc128d818", mode: 2, "vref-volts": 3 },
  "added-usb-mux/2/0x20": { part: "max31790", pulses: 1 },
  "added-usb-mux/2/0x40": { part: "lm25066", "shunt-ohms": 0.001, "current-limit-mv": 25 },
  "added-usb-mux/2/0x48": { part: "ads7830", "vref-volts": 3, "external-vref": true, differential: true },
  "added-usb-mux/2/0x50": { part: "at24c64", "page-size": 8, "read-only": true, "trust-part": true },
};

/** Makes every kind of change that a state directory keeps. */
export async function change(connectAs) {
  const client = await connectAs({ token: "operator" });
  await client.removeDevice("retired");
  await client.removeDevice("replaced");
  await client.addDevice("i2c1/0/0x72/4/0x4a", { part: "tmp112", label: "replacement", sim: { celsius: 19.5 } });
  await client.addDevice("riser-mux/4/0x75", { part: "pca9545", label: "added-mux", reset: "aux/SPARE" });
  await client.addDevice("added-mux/1/0x41", { part: "ina219", "shunt-ohms": 0.01, sim: { volts: 5, amps: 2 } });
  await client.addDevice("added-mux/2/0x52", { part: "at24c02", label: "added-rom", "read-only": true });
  await client.addDevice("added-mux/3/0x22", { part: "pca9554", label: "added-pins", pins: { 1: "ADDED_PIN" } });
  await client.addDevice("i2c2/0/0x04", { part: "acme", compatible: ["lm75"], optional: true, allowReserved: true });
  await client.addDevice("i2c2/0/0x59", { part: "pmbus", pec: true, pages: 2, sim: { vout: [1, 2] } });
  await client.addDevice("i2c1/0/10b,0x155", { part: "acme-fpga" });
  await client.addDevice("smb0/1/added", { part: "gpio-mux", select: ["aux/4"], enable: "aux/5" });
  await client.addDevice("smb0/1/added/1/0x49", { part: "lm75", sim: { celsius: 61 } });
  for (const [path, declaration] of Object.entries(ADDED)) await client.addDevice(path, declaration);
  await client.setProperty("i2c1", "speed", 1_000_000);
  await client.undefineDpio("obsolete");
  await client.defineDpio("ADDED_PIN", "added-line", { read: true, write: true, safe: "high" });
  await client.defineDpio("aux/2", "reused-pin", { write: true, safe: "low" });
  await client.defineDpio("soc/7", "added-internal", { internal: true });
  await client.defineDpio("soc/14", "added-power", { read: true, write: true, safe: "low", force: true });
  await client.addDevice("added-usb-mux/1/0x4c", { part: "lm75", "powered-by": "added-power" });
  const riser = await connectAs({ token: "riser" });
  await riser.addDevice("riser-mux/3/0x4d", { part: "lm75", label: "tenants-own" });
}

/** What the server holds, by name. */
async function served(client) {
  const { controllers, ports, devices } = await client.tree();
  const readings = await client.readSensors();
  const by = (key, items) => Object.fromEntries(items.map((item) => [key(item), item]));
  const values = async ({ name }) => [
    name,
    Object.fromEntries((await client.properties(name)).map((property) => [property.name, property.value])),
  ];
  return {
    controllers: by(({ name }) => name, controllers),
    properties: Object.fromEntries(await Promise.all(controllers.map(values))),
    ports: Object.fromEntries(ports.map(({ path, deviceCount }) => [path, deviceCount])),
    devices: by(
      ({ path }) => path,
      devices.map(({ mux, addresses, ...device }) => ({
        ...device,
        ...(mux && { ports: mux.ports.length }),
        addresses: Object.fromEntries(addresses.map(({ address, source }) => [address, source])),
      })),
    ),
    readings: Object.fromEntries(
      readings.map(({ path, name, value, error }) => [`${path} ${name}`, error?.reason ?? Number(value.toFixed(3))]),
    ),
    limits: Object.fromEntries(
      readings
        .filter(({ alias, limits }) => alias || limits)
        .map(({ path, name, alias, limits, state }) => [`${path} ${name}`, { alias, limits, state }]),
    ),
    health: Object.fromEntries((await client.health("usb")).devices.map(({ path, state }) => [path, state])),
    checks: Object.fromEntries((await client.check("usb")).map(({ path, result }) => [path, result])),
    inventory: Object.fromEntries(
      (await client.inventory("usb")).map(({ path, error, ...item }) => [path, { ...item, error: error?.reason }]),
    ),
    parts: by(
      ({ name }) => name,
      (await client.parts()).filter(({ own }) => own),
    ),
    pins: Object.fromEntries(
      (await client.gpioControllers()).map(({ name, pins }) => [name, pins.map((pin) => pin.name).join()]),
    ),
    dpios: by(
      ({ name }) => name,
      (await client.dpios()).map(({ lastWrite: _write, lastEdge: _edge, ...dpio }) => dpio),
    ),
  };
}

const possible = (pin) => async (client) =>
  (await client.pin(pin).get()).attributes.find(({ name }) => name === "output").possible.join();
const level = (pin) => async (client) =>
  (await client.pin(pin).get()).attributes.find(({ name }) => name === "input").value;

/** Settings that show only in what a device does. */
const EFFECTS = {
  "a removed device stays removed": (client) => client.device("retired").readByte(0),
  "an undefined DPIO stays undefined": (client) => client.dpio("obsolete").read(),
  "an absent part": (client) => client.device("unfitted").readByte(0),
  "a faulty part": (client) => client.device("deaf").readByte(0),
  "a part's registers": (client) => client.device("cpld").readWord(0x10),
  "a reserved address": (client) => client.device("reserved").readByte(0),
  "a 10-bit address": (client) => client.device("ten-bit").readByte(0),
  "a part at the LTC4306's other address": (client) => client.device("beside-ltc").readByte(0),
  "a bus number": (client) => client.device("1/0x30").readByte(32),
  "an EEPROM's data": (client) => client.eeprom("fru").read(0, 3),
  "a DDR4 module's data": (client) => client.eeprom("dimm-a0").read(0, 3),
  "a DDR5 module's data": (client) => client.eeprom("dimm-b0").read(0, 3),
  "a read-only EEPROM": (client) => client.eeprom("fru").write(0, [1]),
  "an added read-only EEPROM": (client) => client.eeprom("added-rom").write(0, [1]),
  "a write-protected EEPROM": (client) => client.eeprom("protected").write(0, [1]),
  "an open-drain pin": possible("soc/4"),
  "an input-only pin": possible("soc/5"),
  "an expander's input": level("POWER_BUTTON_N"),
  "a mux's bus number": (client) => client.device("16/0x2e").readByte(0x01),
  "a device that is off": (client) => client.device("unpowered").readByte(0),
  "an EEPROM that refuses data": (client) => client.eeprom("refusing").write(0, [1]),
  "a stored alias": async (client) => (await client.readSensors("P5V")).map(({ path }) => path),
  "a moved limit": async (client) =>
    (await client.pmbus("described-pmbus").read("IIN_OC_WARN_LIMIT", { page: 0 })).unit,
  async "a described control"(client) {
    await client.runControl("halted", "start");
    return client.device("halted").readByte(0);
  },
  async "the events of a first look"(client) {
    const seen = new Set();
    for await (const { kind, state } of client.watchEvents("described")) {
      if (kind === "started") return [...seen];
      seen.add(`${kind} ${state}`);
    }
  },
};

const reserve = (durationMs) => async (client) => (await client.reserve("riser0", { durationMs })).release();

/** Each tenant tries each of these. */
const ATTEMPTS = {
  "who it is": async (client) => (await client.serverInfo()).tenant,
  "devices in sight": async (client) => (await client.tree()).devices.length,
  "read riser0": (client) => client.device("riser0").readByte(1),
  "read riser1": (client) => client.device("riser1").readByte(1),
  "read inlet": (client) => client.device("inlet").readByte(0xfe),
  "read psu0": (client) => client.device("psu0").readByte(0x20),
  "read dimm-b0": (client) => client.eeprom("dimm-b0").read(0, 1),
  "write riser0-fru": (client) => client.eeprom("riser0-fru").write(0x1f0, [7]),
  "write a listed register": (client) => client.device("cpld").writeByte(0x11, 1),
  "write another register": (client) => client.device("cpld").writeByte(0x12, 1),
  "an undeclared address, with the key": (client) => client.device("i2c1/0/0x72/3/0x33").readByte(0),
  "an undeclared address, without it": (client) => client.device("i2c1/0/0x72/0/0x33").readByte(0),
  async "add a device"(client) {
    await client.addDevice("i2c1/0/0x72/3/0x4b", { part: "lm75" });
    await client.removeDevice("i2c1/0/0x72/3/0x4b");
  },
  "force a write to a mux": (client) => client.device("riser-mux").sendByte(0, { force: true }),
  "hold i2c1": (client) => client.withLock("i2c1/0/0x72/0", async (hold) => (await hold.granted).maxHoldMs),
  "reserve for a minute": reserve(60_000),
  "reserve for an hour": reserve(3_600_000),
  "rights on riser0": async (client) => (await client.rights("riser0")).at(-1)?.allow,
  "write host-reset": (client) => client.dpio("host-reset").write("high"),
  "read added-line": (client) => client.dpio("added-line").read(),
  "write added-line": (client) => client.dpio("added-line").write("high"),
  "set soc/3": (client) =>
    client
      .pin("soc/3")
      .set({ output: "low" })
      .then(() => {}),
  "read aux/6": (client) =>
    client
      .pin("aux/6")
      .get()
      .then(() => {}),
  "set aux/6": (client) =>
    client
      .pin("aux/6")
      .set({ output: "low" })
      .then(() => {}),
};

const CREDENTIALS = [
  ...["operator", "riser", "rotated", "tuner", "nobody", "stranger"].map((token) => ({ token })),
  ...["monitor", "auditor", "stranger"].map((name) => ({ certificate: `${name}.lab.example` })),
];

async function outcomes(client, attempts) {
  const results = {};
  for (const [name, attempt] of Object.entries(attempts)) {
    results[name] = await attempt(client).then(
      (value) => String(value ?? "done"),
      (error) => error.reason,
    );
  }
  return results;
}

/** What the server serves, and what it allows to whom. */
export async function observe(connectAs) {
  const operator = await connectAs({ token: "operator" });
  const seen = { ...(await served(operator)), effects: await outcomes(operator, EFFECTS) };
  for (const credential of CREDENTIALS) {
    seen[`as ${credential.token ?? credential.certificate}`] = await connectAs(credential).then(
      (client) => outcomes(client, ATTEMPTS),
      (error) => error.reason,
    );
  }
  return seen;
}
