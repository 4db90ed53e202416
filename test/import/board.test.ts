import { expect, test } from "vitest";
import { channel, imported, node, soc } from "./trees.js";

const sensor = (reg = 0x48, rest = "") => node("sensor", "national,lm75", reg, rest);
const mux = (reg: number, rest: string) => node("mux", "nxp,pca9546", reg, rest);
const expander = (rest = "") =>
  `pins: ${node("gpio", "nxp,pca9554", 0x20, `gpio-controller; #gpio-cells = <2>; ${rest}`)}`;
const gpioMux = (rest: string, parent = "bus") =>
  `riser { compatible = "i2c-mux-gpio"; i2c-parent = <&${parent}>; ${rest} };`;
const saying = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));

test("numbers buses by alias, admits a guess, and names what is disabled", async () => {
  const { controllers, paths, warnings } = await imported(
    soc(
      `bus-frequency = <400000>; ${sensor(0x48, 'status = "disabled";')}`,
      `i2c@100 { compatible = "x,i2c"; i2c-bus { ${sensor()} }; }; i2c@200 { compatible = "x,i2c"; status = "disabled"; ${sensor()} };`,
    ),
  );
  expect(controllers).toEqual({ i2c1: { linux: 1, simulated: { speed: 400_000 } }, i2c2: { linux: 2 } });
  expect(paths).toEqual(["i2c2/0/0x48"]);
  expect(warnings).toEqual(
    saying(
      /^\/i2c@100: .*guess/,
      /^\/i2c@200: .*disabled/,
      /^\/i2c@200\/sensor@48: left out/,
      /80\/sensor@48: .*disabled/,
    ),
  );
});

test("follows nested muxes and containers, and counts an LTC4306's ports from 1", async () => {
  const inner = node("mux", "lltc,ltc4306", 0x44, channel(0, sensor()));
  const { paths, warnings } = await imported(soc(mux(0x70, `i2c-mux { ${channel(3, inner)} };`)));
  expect(paths).toEqual(["i2c1/0/0x70", "i2c1/0/0x70/3/0x44", "i2c1/0/0x70/3/0x44/1/0x48"]);
  expect(warnings).toEqual([]);
});

test("puts an arbiter's devices on its own port", async () => {
  const { paths, warnings } = await imported(soc(node("arb", "nxp,pca9541", 0x70, `i2c-arb { ${sensor()} };`)));
  expect(paths).toEqual(["i2c1/0/0x70", "i2c1/0/0x48"]);
  expect(warnings).toEqual(saying(/arb@70: an arbiter/));
});

test.each([
  ["a mux with no driver", node("mux", "x,y", 0x70, channel(0, sensor()))],
  ["a channel that its mux lacks", mux(0x70, channel(4, sensor()))],
  ["a repeated channel", mux(0x70, `${channel(0)} i2c@1 { reg = <0>; ${sensor()} };`)],
])("names the devices behind %s", async (_, tree) => {
  const { paths, warnings } = await imported(soc(tree));
  expect(paths).toEqual(["i2c1/0/0x70"]);
  expect(warnings).toEqual(saying(/i2c@\d: left out/, /sensor@48: left out/));
});

test("names a GPIO mux's ports by the levels on its pins", async () => {
  const { devices } = await imported(
    soc("", gpioMux(`mux-gpios = <&gpio 4 0>, <&gpio 5 1>; idle-state = <3>; ${channel(0, sensor())} ${channel(1)}`)),
  );
  expect(devices).toEqual({
    "i2c1/0/riser": { part: "gpio-mux", select: ["gpio-1e780000/4", "gpio-1e780000/5"], ports: [2, 3], idle: 1 },
    "i2c1/0/riser/2/0x48": { part: "national,lm75" },
  });
});

test("does not take an idle state that is a channel as closing the mux", async () => {
  const { devices, warnings } = await imported(
    soc(expander(), gpioMux(`mux-gpios = <&pins 4 0>; idle-state = <0>; ${channel(0)}`)),
  );
  expect(devices["i2c1/0/riser"]).toEqual({ part: "gpio-mux", select: ["i2c1/0/0x20/4"], ports: [0] });
  expect(warnings).toEqual(saying(/cannot be closed/));
});

test("names a mux that is its own parent", async () => {
  const { paths, warnings } = await imported(
    soc("", gpioMux(`mux-gpios = <&gpio 4 0>; own: ${channel(0, sensor())}`, "own")),
  );
  expect(paths).toEqual([]);
  expect(warnings).toEqual(saying(/^\/riser: left out/, /sensor@48: left out/));
});

test("keeps reset lines with their polarity, even on an expander further on", async () => {
  const { devices } = await imported(
    soc(mux(0x70, "reset-gpios = <&gpio 3 1>;") + mux(0x71, "reset-gpios = <&pins 2 0>;") + expander()),
  );
  expect(devices["i2c1/0/0x70"]).toEqual({ part: "nxp,pca9546", reset: "gpio-1e780000/3" });
  expect(devices["i2c1/0/0x71"]).toEqual({ part: "nxp,pca9546", reset: "i2c1/0/0x20/2", "reset-active": "high" });
});

test.each(["&pins 2", "&gpio 99"])("keeps a mux without the reset line %s, which it cannot have", async (line) => {
  const { devices, paths, warnings } = await imported(
    soc(mux(0x70, `reset-gpios = <${line} 1>; ${channel(0, expander())}`)),
  );
  expect(devices["i2c1/0/0x70"]).toEqual({ part: "nxp,pca9546" });
  expect(paths).toHaveLength(2);
  expect(warnings).toEqual(saying(/mux@70: its reset line is not kept/));
});

test("keeps line names as text, and refuses those that cannot be names", async () => {
  const names = String.raw`gpio-line-names = "", "a: #b", "true", "7", "\x1b[2J\nx";`;
  const { gpio, devices, warnings, yaml } = await imported(soc(expander('gpio-line-names = "LED";'), "", names));
  expect(gpio).toEqual({
    "gpio-1e780000": { label: "1e780000.gpio", simulated: { pins: 16 }, pins: { 1: "a: #b", 2: "true" } },
  });
  expect(devices["i2c1/0/0x20"]).toMatchObject({ pins: { 0: "LED" } });
  expect(warnings).toEqual(saying(/3 "7", 4 "\\u001b/));
  expect(yaml).not.toContain("\x1b");
});

test("makes labels valid and unique, and leaves good ones alone", async () => {
  const given = ["fan", "fan", "fan-1", "CPU 0/temp", "12", "i2c1"];
  const { devices, warnings } = await imported(
    soc(given.map((text, n) => sensor(0x48 + n, `label = "${text}";`)).join("")),
  );
  const labels = Object.values(devices).map((device) => device["label"]);
  expect(labels).toEqual(["fan-2", "fan-3", "fan-1", "CPU-0-temp", "label-12", "i2c1-1"]);
  expect(warnings).toHaveLength(5);
});

test("reads the flags in reg, and allows a reserved address", async () => {
  const { devices, warnings } = await imported(
    soc([0x800002a5, 0x40000010, 0x02, 0x90].map((reg) => node("a", "x,y", reg)).join("")),
  );
  expect(devices).toEqual({
    "i2c1/0/10b,0x2a5": { part: "x,y" },
    "i2c1/0/0x02": { part: "x,y", "allow-reserved": true },
  });
  expect(warnings).toEqual(saying(/10-bit/, /own address/, /0x90 is not a 7-bit/));
});

test("carries over shunts, read-only and compatible lists", async () => {
  const { devices, warnings } = await imported(
    soc(
      node("a", "ti,ina230", 0x40, "shunt-resistor = <2000>;") +
        node("b", "adi,adm1272", 0x10, "shunt-resistor-micro-ohms = <0>;") +
        node("c", 'st,24c64", "atmel,24c64', 0x50, "read-only;") +
        node("d", "atmel,24c64", 0x51, "address-width = <8>;"),
    ),
  );
  expect(Object.values(devices)).toEqual([
    { part: "ti,ina230", "shunt-ohms": 0.002 },
    { part: "adi,adm1272" },
    { part: "st,24c64", compatible: ["st,24c64", "atmel,24c64"], "read-only": true },
    { part: "at24c64-raw" },
  ]);
  expect(warnings).toEqual(saying(/b@10: .*shunt-ohms/, /d@51: its address-width/));
});

test("carries over an EEPROM's page size, and a sensor's disabled channels", async () => {
  const { devices, warnings } = await imported(
    soc(
      node("a", "atmel,24c64", 0x50, "pagesize = <16>;") +
        node("b", "atmel,24c02", 0x51, "pagesize = <16>; read-only;") +
        node("c", "atmel,24c02", 0x52, "pagesize = <24>;") +
        node("d", "ti,tmp422", 0x4c, 'channel@1 { reg = <1>; }; channel@2 { reg = <2>; status = "disabled"; };'),
    ),
  );
  expect(Object.values(devices)).toEqual([
    { part: "atmel,24c64", "page-size": 16 },
    { part: "atmel,24c02", "page-size": 16, "read-only": true },
    { part: "atmel,24c02", "page-size": 1 },
    { part: "ti,tmp422", unused: ["remote2"] },
  ]);
  expect(warnings).toEqual(saying(/c@52: its pagesize, 24/));
});

test("gives up a driver's claims before a device, and a downstream device before an upstream one", async () => {
  const eeproms = node("a", "atmel,24c08", 0x50) + node("b", "atmel,24c04", 0x54) + node("c", "atmel,24c04", 0x57);
  const { devices, paths, warnings } = await imported(
    soc(mux(0x70, channel(0, sensor() + sensor(0x51))) + eeproms + sensor()),
  );
  expect(paths.map((path) => `${path.slice(7)} ${devices[path]?.["part"]}`)).toEqual([
    "0x70 nxp,pca9546",
    "0x70/0/0x51 national,lm75",
    "0x50 at24c08-raw",
    "0x54 atmel,24c04",
    "0x57 at24c04-raw",
    "0x48 national,lm75",
  ]);
  expect(warnings).toEqual(saying(/c@57: it is kept/, /i2c@0\/sensor@48: left out: 0x48 is taken/, /a@50: it is kept/));
});

test("keeps the device on the bus itself over its twin behind an arbiter", async () => {
  const { warnings } = await imported(soc(node("arb", "nxp,pca9641", 0x70, `i2c-arb { ${sensor()} };`) + sensor()));
  expect(warnings).toEqual(saying(/an arbiter/, /i2c-arb\/sensor@48: left out/));
});

test("leaves out empty FSI buses, and warns of one that it keeps", async () => {
  const master = (reg: number, rest: string) =>
    node("i2c", "ibm,fsi-i2c-master", reg, `i2c-bus@0 { reg = <0>; }; i2c-bus@1 { reg = <1>; ${rest} };`);
  const { paths, warnings } = await imported(soc("", master(1, "") + master(2, sensor())));
  expect(paths).toEqual(["i2c2/0/0x48"]);
  expect(warnings).toEqual(saying(/^\/i2c@1: left out/, /2\/i2c-bus@0: left out/, /will not start/, /guess/));
});
