import { expect, test } from "vitest";
import { parse } from "yaml";
import { importConfigurations } from "../../src/server/board/entity-manager/import.js";
import { readingOf } from "../../src/server/board/entity-manager/readings.js";
import { fill } from "../../src/server/board/entity-manager/template.js";
import { allSubjects, attributeOf, casesOf } from "../hwmon/subject.js";
import { scratchFile, startCli } from "../support/process.js";
import { startRack } from "../support/rack.js";

const above = (Value, Severity, more = {}) => ({ Direction: "greater than", Name: "upper", Severity, Value, ...more });
const below = (Value, Severity, more = {}) => ({ ...above(Value, Severity, more), Direction: "less than" });
const at = (Address, Type, more = {}) => ({ Address, Bus: 3, Name: "Chip", Type, ...more });

/** Whatever is imported must also serve. */
async function importOf(Exposes: unknown[], values: Record<string, string> = {}, more = {}) {
  const bytes = Buffer.from(JSON.stringify({ Name: "Tray", Probe: "TRUE", Exposes, ...more }));
  const settings = Object.entries(values).map(([name, value]) => ({ board: undefined, name, value }));
  const { board, warnings } = await importConfigurations([{ name: "tray.json", bytes }], settings);
  await startRack(board);
  return { board, devices: board.devices, warnings: warnings.map(({ text }) => text) };
}

test("a thermometer has a name for each temperature, and thresholds go by Index", async () => {
  const Thresholds = [above(50, 1), below(0, "Warning"), above(90, 0, { Index: 2, Hysteresis: 2 })];
  const { board, warnings } = await importOf([at("0x4C", "TMP421", { Name: "Inlet Temp", Name1: "ASIC", Thresholds })]);
  const sensors = {
    local: { alias: "Inlet_Temp", "low-warning": 0, "high-critical": 50 },
    remote1: { alias: "ASIC", "high-warning": 90, hysteresis: 2 },
  };
  expect({ board, warnings }).toEqual({
    board: {
      version: 1,
      controllers: { i2c3: { linux: 3 } },
      devices: { "i2c3/0/0x4c": { part: "tmp421", label: "Inlet_Temp", sensors } },
    },
    warnings: [],
  });
});

test("a scale divides hwmon's raw number, and rails count from 1", async () => {
  const { board, warnings } = await importOf([
    at(0x58, "pmbus", {
      Labels: ["vin", "vout2", "iout1", "pout1", "fan1"],
      ...{ vout2_Name: "P12V", vout2_Scale: 250, vout2_Offset: -0.5, pout1_Scale: 2_000_000, fan1_Scale: 2 },
      CurrScaleFactor: 100,
      Thresholds: [above(11, 0, { Label: "vout2" })],
    }),
  ]);
  expect(warnings).toEqual([]);
  const sim = { vin: 48, vout: [5, 3], iout: [2], fans: [6000] };
  const devices = { "i2c3/0/0x58": { ...board.devices["i2c3/0/0x58"], sim } };
  const readings = await (await (await startRack({ ...board, devices })).connect()).readSensors();
  expect(
    readings.filter(({ alias }) => alias).map(({ name, alias, value, state }) => [name, alias, value, state]),
  ).toEqual([
    ["vin", "Chip_Input_Voltage", 48, "ok"],
    ["fan1", "Chip_Fan_Speed_1", 3000, "ok"],
    ["iout0", "Chip_Output_Current", 20, "ok"],
    ["pout0", "Chip_Output_Power", 5, "ok"],
    ["vout1", "P12V", 11.5, "warning"],
  ]);
});

test("declares only readings that the entry speaks of, in names that cannot be taken for the kernel's", async () => {
  const { devices } = await importOf([
    at("0x58", "pmbus", { Name: "Plain" }),
    at("0x59", "pmbus", { Name: "Scaled", CurrScaleFactor: 500 }),
    at("0x60", "ISL69260", { Name: "VR", Labels: ["vout2"], vout2_Name: "VDDQ" }),
  ]);
  expect(devices["i2c3/0/0x58"]).toEqual({ part: "pmbus", label: "Plain" });
  expect(devices["i2c3/0/0x59"].sensors).toEqual({
    iin: { alias: "Scaled_Input_Current", scale: 2 },
    iout0: { alias: "Scaled_Output_Current", scale: 2 },
  });
  expect(devices["i2c3/0/0x60"].sensors).toEqual({ vout0: {}, vout1: { alias: "VDDQ" } });
});

test("each channel that Linux was recorded to give goes to the reading that agreed with it", async () => {
  const wrong = new Set<string>();
  let compared = 0;
  // A cffps is of one version or the other, and each of those is a part too.
  for (const subject of (await allSubjects()).filter(({ part }) => part !== "cffps")) {
    const expectations = casesOf(subject).flatMap(({ readings }) => Object.entries(readings));
    const pairs = new Map(
      expectations.map(([name, expected]) => [attributeOf(expected)?.replace(/_input$/, ""), name]),
    );
    for (const [channel, name] of pairs) {
      const reading = channel && readingOf(subject.part, channel);
      // These have readings that depend on how the chip is set up.
      if (!channel || (!reading && /^(ucd|max31785)/.test(subject.part))) continue;
      compared++;
      if (reading !== name) wrong.add(`${subject.part}: ${channel} is ${name}, not ${reading}`);
    }
  }
  expect([...wrong]).toEqual([]);
  expect(compared).toBeGreaterThan(700);
});

test("types become parts, fans join their controller, and a device goes behind its mux", async () => {
  const { devices } = await importOf([
    { Address: "0x48", MuxChannel: { MuxName: "Slot_Mux", ChannelName: "B" }, Name: "Card", Type: "TMP75" },
    at("0x72", "PCA9545Mux", { Name: "Slot Mux", ChannelNames: ["", "A", "B"] }),
    at("0x50", "EEPROM_24C64", { Name: "Big" }),
    at("0x51", "EEPROM", { Name: "Unsized" }),
    { Bus: "4", Name: "SSD", EnablePEC: true, Type: "NVME1000" },
    at("0x2e", "I2CFan", { Name: "Fan B", Index: 1, Thresholds: [below(900, 1)] }),
    at("0x2e", "MAX6639", { Name: "Fans" }),
    at("0x20", "I2CFan", { Name: "Fan C", Index: 0 }),
    at("0x1d", "ADC128D818", { Name: "ADC", Labels: ["in7"], in7_Name: "P5V" }),
    at("0x68", "cffps", { Name: "PSU", Labels: ["vin"] }),
  ]);
  expect(devices).toEqual({
    "i2c3/0/0x72/2/0x48": { part: "tmp75", label: "Card", sensors: { temp: { alias: "Card" } } },
    "i2c3/0/0x72": { part: "pca9545", label: "Slot_Mux" },
    "i2c3/0/0x50": { part: "at24c64", label: "Big" },
    "i2c3/0/0x51": { part: "at24c02", label: "Unsized", "read-only": true },
    "i2c4/0/0x6a": { part: "nvme", label: "SSD", pec: true, sensors: { temp: { alias: "SSD" } } },
    "i2c3/0/0x2e": {
      part: "max6639",
      label: "Fans",
      sensors: { temp1: { alias: "Fans" }, fan2: { alias: "Fan_B", "low-critical": 900 } },
    },
    "i2c3/0/0x20": { part: "i2c-fan", sensors: { fan1: { alias: "Fan_C" } } },
    "i2c3/0/0x1d": { part: "adc128d818", label: "ADC", mode: 1, sensors: { in7: { alias: "P5V" } } },
    "i2c3/0/0x68": { part: "cffps1", label: "PSU", sensors: { vin: { alias: "PSU_Input_Voltage" } } },
  });
});

test("a shutdown's threshold is critical where there is no other, and the least hysteresis is kept", async () => {
  const Thresholds = [
    above(99, "HardShutdown"),
    below(-9, 4),
    below(0, 1, { Hysteresis: 3 }),
    above(80, 0, { Hysteresis: 1 }),
  ];
  const { devices, warnings } = await importOf([at("0x48", "TMP75", { Thresholds })]);
  const temp = { alias: "Chip", "low-critical": 0, "high-warning": 80, "high-critical": 99, hysteresis: 1 };
  expect(devices["i2c3/0/0x48"]).toMatchObject({ sensors: { temp } });
  expect(warnings).toEqual(
    [/99, becomes high-critical/, /-9, is not imported/, /one hysteresis/].map((one) => expect.stringMatching(one)),
  );
});

test.for([
  ["a high warning past its critical limit", [above(90, 0), below(5, 0)], { "low-warning": 5 }, /90, is not imported/],
  ["a low warning past its critical limit", [below(-5, 0), above(70, 0)], { "high-warning": 70 }, /-5, is not imp/],
  ["too wide a hysteresis", [above(70, 0, { Hysteresis: 99 })], { "high-warning": 70 }, /without its hysteresis/],
  ["warnings that cross", [above(10, 0), below(70, 0)], {}, /without its warning limits/],
] as const)("%s does not cost a reading its other limits", async ([, more, kept, warning]) => {
  const { devices, warnings } = await importOf([
    at("0x48", "TMP75", { Thresholds: [below(0, 1), above(80, 1), ...more] }),
  ]);
  const temp = { alias: "Chip", "low-critical": 0, "high-critical": 80, ...kept };
  expect(devices["i2c3/0/0x48"].sensors).toEqual({ temp });
  expect(warnings).toEqual([expect.stringMatching(warning)]);
});

test("a thermometer of any type keeps its name and limits, and a humidity is not taken for a temperature", async () => {
  const { devices, warnings } = await importOf([
    at("0x48", "XYZ75", { Name: "New", Thresholds: [above(80, 1)] }),
    at("0x10", "TS5111", { Name: "DIMM", Thresholds: [above(80, 1)] }),
    at("0x40", "SI7020", { Name: "Air", Name1: "Humidity", Thresholds: [above(90, 1, { Index: 2 })] }),
    at("0x41", "XYZ12", { Name: "Meter", Units: "Watts", Thresholds: [above(900, 1)] }),
  ]);
  expect(Object.values(devices).map(({ sensors }) => sensors)).toEqual([
    { temp1: { alias: "New", "high-critical": 80 } },
    { temp: { alias: "DIMM", "high-critical": 80 } },
    { temp1: { alias: "Air" } },
    undefined,
  ]);
  expect(warnings).toContainEqual(expect.stringMatching(/^"Air" .*humidity/));
});

test("whatever cannot be expressed is a warning that names its entry, and spoils nothing else", async () => {
  const cases: [object, RegExp][] = [
    [{ Type: "ADC", Index: 0, ScaleFactor: 0.25 }, /left out: it has no Bus/],
    [at("0x30", "XeonCPU"), /left out: .*PECI/],
    [at("0x31", "TMP75", { Status: "disabled" }), /left out: .*disabled/],
    [at("0x32", "TMP75", { Bus: "$bus" }), /left out: .*--set bus=VALUE/],
    [at("0x98", "TMP75"), /left out: Address is 152/],
    [at("0x03", "TMP75"), /left out: .*reserved/],
    [at("0x10", "TMP75"), /left out: i2c3\/0\/0x10 is taken by "Good"/],
    [at("0x33", "TMP75", { MuxChannel: { MuxName: "None", ChannelName: "A" } }), /left out: no mux "None"/],
    [at("0x34", "XYZ9000"), /no driver for xyz9000/],
    [at("0x35", "TMP75", { Name1: "Second" }), /temp2 is not imported/],
    [at("0x36", "TMP75", { Thresholds: [above(50, 1), below(60, 1)] }), /temp is imported without limits/],
    [at("0x37", "TMP75", { Thresholds: [above("hot", 1)] }), /threshold 1 is not imported: Value/],
    [at("0x38", "TMP75", { PowerState: "On" }), /powered-by/],
    [at("0x39", "TMP75", { PollRate: 2 }), /not imported: "PollRate"/],
    [at("0x3a", "MP5023", { Thresholds: [above(1, 1)] }), /no Label/],
    [at("0x3b", "MP5023", { vin_Scale: 0 }), /"vin" is not imported: its scale is 0/],
    [at("0x3c", "MP5023", { Labels: ["vin"], Thresholds: [above(1, 1, { Label: "pin" })] }), /not among the Labels/],
    [at("0x3d", "INA230", { Labels: ["curr1"] }), /shunt-ohms/],
  ];
  const entries = cases.map(([entry], index) => ({ ...entry, Name: `Case ${index}` }));
  const { devices, warnings } = await importOf([at("0x10", "TMP75", { Name: "Good" }), ...entries, null]);
  expect(devices["i2c3/0/0x10"]).toMatchObject({ label: "Good" });
  expect(devices["i2c3/0/0x36"]).toMatchObject({ sensors: { temp: { alias: "Case_10" } } });
  expect(warnings).toEqual([
    ...cases.map(([, pattern], index) => expect.stringMatching(new RegExp(`^"Case ${index}" .*${pattern.source}`))),
    'entry 20 (no Type, on "Tray"): left out: it has no Type',
  ]);
});

test.for([
  ["$bus", "number", "3"],
  [`\${BUS} + 1`, "number", "4"],
  ["$bus+2", "number", "5"],
  ["$address % 4 + 88 * 2 / 3", "number", "59"],
  ["PSU$ADDRESS % 4 + 1 FRU", "text", "PSU2 FRU"],
  ["T$bus_A $bus-1", "text", "T3_A 3-1"],
  ["T$address_A $address", "text", "T81_A 81"],
  ["Slot $slot", "text", "Slot 007"],
  ["NIC$index_TEMP", "text", "NIC_TEMP"],
] as const)("the template %s is filled as entity-manager fills it", ([template, as, text]) => {
  expect(fill(template, new Map(Object.entries({ bus: "3", address: "0x51", slot: "007" })), as).text).toBe(text);
});

test("a probe that names an address fills it in, whatever is set for boards in general", async () => {
  const Probe = "xyz.openbmc_project.FruDevice({'BOARD_PRODUCT_NAME': 'Tray', 'ADDRESS' : 82})";
  const { devices } = await importOf([at("$address", "EEPROM_24C02")], { address: "0x50" }, { Probe });
  expect(Object.keys(devices)).toEqual(["i2c3/0/0x52"]);
});

test("says why a file gives nothing", async () => {
  const of = (text: string) => importConfigurations([{ name: "a.json", bytes: Buffer.from(text) }], []);
  await expect(of('// one\n{"Exposes": []\n"Name": 1}')).rejects.toThrow(/a\.json, line 3: it is not valid JSON/);
  await expect(of('{"version": 1}')).rejects.toThrow(/no list named "Exposes"/);
  await expect(of(JSON.stringify({ Exposes: [at("$address", "TMP75")] }))).rejects.toThrow(/"Chip".*--set address=/);
});

test("the command reads several files, comments and all, and --set fills each board's template", async () => {
  const text = (name: string) => `/* A riser. */ [{
    "Name": "${name}", // "Exposes": []
    "Exposes": [{ "Type": "TMP75", "Name": "R$bus // air", "Bus": "$bus", "Address": "0x48", }, { "Type": "Pid", "Name": "Loop\\n" }]
  }]`;
  const files = [scratchFile("a.json", text("Left")), scratchFile("b", `\ufeff${text("Right")}`)];
  const { status, stdout, stderr } = await startCli(["import", ...files, "--set", "Right:bus=0x10", "--set", "bus=3"])
    .exited;
  expect(status).toBe(0);
  expect(stderr).toContain('busway: warning: "Loop\\u000a" (Pid, on "Left"): left out: ');
  expect(stdout).toContain('# "Loop\\u000a" (Pid, on "Right"): left out: ');
  expect(Object.keys(parse(stdout).devices)).toEqual(["i2c3/0/0x48", "i2c16/0/0x48"]);
  expect((await startCli(["import", ...files, "--set", "bus"]).exited).status).toBe(2);
  const twice = await startCli(["import", ...files, "--set", "bus=3", "--set", "BUS=4"]).exited;
  expect(twice).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining("two values") });
});
