import { expect, test } from "vitest";
import { csv } from "../../src/cli/output/csv.js";
import { area, fruImage } from "../decode/images.js";
import { busway } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { accessOf } from "../support/tenants.js";

const product = area([0], ["=1+1", 'a "b",\nc\x1b[2J', "PN", "1.10", "007", "", ""]);
const DEVICES = {
  "i2c1/0/0x50": { part: "at24c02", label: "odd", sim: { data: Buffer.from(fruImage({ product })).toString("hex") } },
  "i2c1/0/0x51": "at24c02",
  "i2c1/0/0x52": { part: "ee1004", optional: true, sim: { present: false } },
};
const ODD_ROW = `"i2c1/0/0x50","odd","fru","'=1+1","a ""b"",\\u000ac\\u001b[2J","PN","'007","'1.10","identified",`;

test("the table shows a chip's text as text, and a blank or an empty slot is no failure", async () => {
  const { address } = await startRack(boardOf(DEVICES));
  const { status, stdout, stderr } = await busway(address, "inventory");
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  expect(stdout.split("\n").map((line) => line.split(/ {2,}/).join("|"))).toEqual([
    "PATH|LABEL|KIND|MAKER|MODEL|PART NUMBER|SERIAL|REVISION|NOTE",
    'i2c1/0/0x50|odd|fru|=1+1|a "b",\\u000ac\\u001b[2J|PN|007|1.10|-',
    "i2c1/0/0x51|-|fru|-|-|-|-|-|it is blank",
    "i2c1/0/0x52|-|memory|-|-|-|-|-|absent",
    "",
  ]);
});

test("a device that cannot be read is listed, and fails the command", async () => {
  const { address } = await startRack(boardOf({ "i2c1/0/0x50": { part: "at24c02", sim: { present: false } } }));
  const { status, stdout, stderr } = await busway(address, "inventory --json");
  expect({ status, stderr }).toEqual({
    status: 1,
    stderr: expect.stringMatching(/1 device failed:\n {2}i2c1\/0\/0x50: /),
  });
  expect(JSON.parse(stdout)).toMatchObject([{ kind: "fru", result: "failed", error: { reason: "ADDRESS_NACK" } }]);
});

test("a sensor's alias stands for its device", async () => {
  const supply = { part: "pmbus", sensors: { vout0: { alias: "P12V" } } };
  const { address } = await startRack(boardOf({ ...DEVICES, "i2c1/0/0x58": supply }));
  const { status, stdout } = await busway(address, "inventory P12V --json");
  expect({ status, items: JSON.parse(stdout) }).toMatchObject({ status: 0, items: [{ path: "i2c1/0/0x58" }] });
});

test("several servers give one CSV, with a row for one that fails", async () => {
  const good = (await startRack(boardOf(DEVICES))).address;
  const closed = (await startRack(boardOf(DEVICES), { access: accessOf({ other: [] }) })).address;
  const heading = "path,label,kind,maker,model,partNumber,serial,revision,result,error";
  expect((await busway(good, "inventory odd --csv")).stdout).toBe(`${heading}\n${ODD_ROW}\n`);
  const { status, stdout } = await busway(`${good},${closed}`, "inventory odd --csv");
  expect(status).toBe(1);
  expect(stdout.split("\n")).toEqual([
    `server,${heading}`,
    `"${good}",${ODD_ROW}`,
    expect.stringMatching(new RegExp(`^"${closed}",{9}"failed",".*UNAUTHENTICATED.*"$`)),
    "",
  ]);
  expect((await busway(good, "inventory --csv --json")).status).toBe(2);
});

test("a cell gets an apostrophe only where a spreadsheet would not keep its text", () => {
  const cell = (text) => csv([], [[text]]).slice(2, -1);
  for (const text of [
    "=A1",
    "+1",
    "-x",
    "@SUM(1)",
    "  =A1",
    "＝1",
    "007",
    "12E45",
    "1.10",
    "2024-01-02",
    "1/2",
    "TRUE",
    ...["MAR1", "1-Jan", "Sept 2", "2 March 2024", "2024-01-02 10:00:00", "2024-01-02T10:00Z", "1 PM", "1.E+5"],
    ...["1,234,567,890", "€5", "１２３", "#N/A", "#DIV/0!", "'quoted"],
  ])
    expect(cell(text)).toBe(`'${text}`);
  for (const text of [
    "EW-1",
    "00C0FFEE",
    "800 W Supply",
    "a=b",
    "0x31",
    "127.0.0.1:50151",
    "E1",
    "A1",
    "Marvell 88",
    "May",
  ])
    expect(cell(text)).toBe(text);
  expect(cell("a;=A1")).toBe("a;'=A1");
  expect(cell("\t=A1")).toBe("\\u0009=A1");
});
