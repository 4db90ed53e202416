/** The page in Chromium, used as an operator would use it. */
import { expect, test } from "vitest";
import { scratchFile, serve } from "../support/process.js";
import { boardOf, startRack } from "../support/rack.js";
import { accessOf } from "../support/tenants.js";
import { button, card, follow, largeBoard, PATIENCE, rowsOf, startWeb, useBrowser } from "./support.js";

const open = useBrowser();
const SLOW = { timeout: 240_000 };
const LONG_HOLD = { idleMs: 240_000, maxHoldMs: 240_000 };

const BOARD = boardOf({
  "i2c1/0/0x30": { part: "board-cpld", label: "cpld", sim: { registers: { "0x00": [0xc1, 0x0d, 0x03] } } },
  "i2c1/0/0x48": { part: "lm75", label: "inlet", sim: { celsius: 30 }, sensors: { temp: { "high-warning": 40 } } },
  "i2c1/0/0x70": { part: "pca9543", label: "mux" },
  "i2c1/0/0x70/0/0x49": { part: "lm75", label: "riser" },
});

/** Opens one of a rack's views, by a link that has no secret. */
async function openView(rack, view, more = []) {
  const web = await startWeb([rack.address], more);
  const page = await open(web.url);
  await page.goto(`${web.origin}/#/${rack.address}/${view}`);
  return page;
}

test(
  "the demo's warning is found from the fleet, beside a server that is down, and its chart moves",
  SLOW,
  async () => {
    const [rack, gone] = [await startRack(undefined, { drift: true }), await startRack(BOARD)];
    await gone.server.close();
    const web = await startWeb([gone.address, rack.address]);
    const { problems } = await (await rack.connect()).health();
    expect(problems).toMatchObject([{ state: "warning" }]);
    const page = await open(web.url);
    await card(page, gone.address).getByText("unreachable").waitFor();
    await card(page, rack.address).getByRole("list", { name: "Problems" }).getByRole("link").press("Enter");
    await page.getByRole("heading", { name: problems[0].label }).waitFor();

    const chart = page.getByRole("figure").first();
    await chart.getByText("warning", { exact: true }).waitFor();
    await chart.getByRole("img", { name: /warning [≥≤] \d/ }).waitFor();
    const drawn = async () => [
      await chart.locator(".big").textContent(),
      await chart.locator("canvas").evaluate((canvas) => canvas.toDataURL()),
    ];
    const before = await drawn();
    await expect
      .poll(async () => (await drawn()).map((now, index) => now !== before[index]), PATIENCE)
      .toEqual([true, true]);

    await follow(page, "Inventory");
    const { serial } = (await (await rack.connect()).inventory("fru"))[0];
    await rowsOf(page, "Inventory").getByText(serial).first().waitFor();
  },
);

test("a link has no secret, and opens the same view once the browser has been given it", SLOW, async () => {
  const rack = await startRack(BOARD);
  const web = await startWeb([rack.address]);
  const page = await open(web.url);
  await follow(page, "Sensors");
  await rowsOf(page, "Sensors").nth(1).waitFor();
  await page.keyboard.type("/temp -inlet");
  await expect
    .poll(() => rowsOf(page, "Sensors").allInnerTexts(), PATIENCE)
    .toEqual([expect.stringContaining("riser")]);
  expect(page.url()).not.toContain(web.secret);

  const other = await open(page.url());
  await other.getByLabel("The printed URL").fill(`${web.origin}/#secret=old`);
  await other.getByText("not the current one").waitFor();
  await other.getByLabel("The printed URL").fill(web.url);
  await expect
    .poll(() => rowsOf(other, "Sensors").allInnerTexts(), PATIENCE)
    .toEqual([expect.stringContaining("riser")]);

  // An old bookmark does not cost the secret that works.
  await other.goto(`${web.origin}/#secret=old`);
  await other.reload();
  await card(other, rack.address).getByText("Nothing is wrong").waitFor();

  web.child.kill("SIGTERM");
  await page.getByRole("alert").getByText("Disconnected").waitFor();
  await page.getByRole("banner").getByText("stale").waitFor();
  await web.exited;
  const again = await startWeb([rack.address], ["--listen", web.host]);
  await other.goto(again.url);
  await expect
    .poll(() => other.getByText("Disconnected").or(other.getByText("needs its secret")).count(), PATIENCE)
    .toBe(0);
  // The server was there all along.
  expect(await card(other, rack.address).innerText()).not.toContain("unreachable");
  await card(other, rack.address).getByText("Nothing is wrong").waitFor();
  // The browser reports each attempt to connect again.
  for (const one of [page, other]) {
    await one.close();
    expect(one.complaints.splice(0).filter((text) => !text.includes("WebSocket connection"))).toEqual([]);
  }
});

test("holds and reservations come and go, and a break asks first", SLOW, async () => {
  const rack = await startRack(BOARD, { settings: { holdCeilingMs: 240_000 } });
  const page = await openView(rack, "board");
  const [bus, client] = [card(page, "i2c1"), await rack.connect({ name: "flasher" })];
  const owner = (text) =>
    bus.getByRole("list", { name: "Holds and reservations" }).getByRole("listitem").filter({ hasText: text });
  await bus.getByText("not held").waitFor();

  const first = await client.lock("i2c1", { purpose: "new firmware", ...LONG_HOLD });
  const second = client.requestLock("i2c1", { purpose: "next in line", ...LONG_HOLD });
  await owner(/held.*flasher.*new firmware.*expires in [34] min/).waitFor();
  await owner(/waiting.*next in line/).waitFor();
  await first.release();
  await button(owner(/held.*next in line/), "Break…").click();
  expect((await client.locks())[0].holder.grantId).toBe(second.grantId);
  await button(page.getByRole("dialog"), "Break").click();
  await bus.getByText("not held").waitFor();
  expect(second.signal.reason).toMatchObject({ holdEnding: "broken" });

  const reservation = await client.reserve("riser", { purpose: "soak test" });
  await owner(/reserved.*0x49.*soak test.*expires in/).waitFor();
  await bus.getByRole("link", { name: /riser.*reserved/ }).waitFor();
  await reservation.release();
  await owner("soak test").waitFor({ state: "detached" });
  await client.addDevice("i2c1/0/0x70/1/0x49", { part: "lm75", label: "newcomer" });
  await bus.getByRole("link", { name: /newcomer/ }).waitFor();
});

test("registers are read only when asked, and written only after confirming", SLOW, async () => {
  const rack = await startRack(BOARD);
  const page = await openView(rack, "device/cpld");
  const [read, write] = ["Read", "Write"].map((name) => page.getByRole("form", { name, exact: true }));
  // Health looks for the chip too, but names no register.
  const sent = () => rack.wire().filter((transfer) => /^w@0x30:\w/.test(transfer));
  await write.getByLabel("Register").fill("0x01");
  await write.getByLabel("Value").fill("0x15a");
  await button(write, "Write…").click();
  expect(await page.getByRole("dialog").count()).toBe(0);
  await write.getByLabel("Value").fill("0x5a");
  await page.keyboard.press("Enter");
  await page.getByRole("dialog").getByText("cpld at i2c1/0/0x30").waitFor();
  await page.keyboard.press("Enter");
  await page.getByRole("dialog").waitFor({ state: "detached" });
  await read.getByLabel("Count").fill("2");
  await button(read, "Read").click();
  await rowsOf(page, "Values").filter({ hasText: "c10d" }).waitFor();
  expect(sent()).toEqual(["w@0x30:00 r@0x30:1", "w@0x30:01 r@0x30:1"]);

  await button(write, "Write…").click();
  await button(page.getByRole("dialog"), "Write").click();
  await write.getByText("Wrote 0x5a to 0x01").waitFor();
  expect(sent()).toEqual(["w@0x30:015a"]);
  await read.getByText("before your last change").waitFor();

  await follow(page, "Trace it");
  await page.getByText("No traffic yet").or(rowsOf(page, "Transfers").first()).waitFor();
  await (await rack.connect()).device("cpld").readByte(0x01);
  await rowsOf(page, "Transfers").getByText("w 01 · r 5a").waitFor();
});

test("a PMBus register is reached on the chosen page, wherever a sweep has left the part", SLOW, async () => {
  const rack = await startRack(boardOf({ "i2c1/0/0x60": { part: "isl69260", label: "regulator" } }));
  const client = await rack.connect();
  const { steps } = client.device("regulator");
  const voutCommand = async (page) => (await client.batch([steps.writeByte(0, page), steps.readWord(0x21)]))[1];
  const otherRail = await voutCommand(1);
  const page = await openView(rack, "device/regulator");
  const [read, write] = ["Read", "Write"].map((name) => page.getByRole("form", { name, exact: true }));
  await page.getByLabel("Width").selectOption("word");
  await write.getByLabel("Register").fill("0x21");
  await write.getByLabel("Value").fill("0x0391");
  await button(write, "Write…").click();
  await page.getByRole("dialog").getByText("sent as 0x91 0x03").waitFor();
  await client.device("regulator").writeByte(0, 1);
  await button(page.getByRole("dialog"), "Write").click();
  await write.getByText("Wrote 0x0391 to 0x21 of page 0").waitFor();
  expect([await voutCommand(0), await voutCommand(1)]).toEqual([0x0391, otherRail]);

  await read.getByLabel("From").fill("0x21");
  await button(read, "Read").click();
  await rowsOf(page, "Values").getByText("0391").waitFor();
  await page.getByLabel("Page", { exact: true }).selectOption("1");
  await read.getByText("Nothing is read until you ask").waitFor();
  await button(read, "Read").click();
  await rowsOf(page, "Values").getByText(otherRail.toString(16).padStart(4, "0")).waitFor();
});

test("a write that waits behind a hold tells its outcome after its view is left", SLOW, async () => {
  const rack = await startRack(BOARD, { settings: { holdCeilingMs: 240_000 } });
  const client = await rack.connect();
  const page = await openView(rack, "device/cpld", ["--timeout", "200s"]);
  await page.getByRole("textbox", { name: "Register" }).fill("1");
  await page.getByLabel("Value").fill("7");
  const hold = await client.lock("i2c1", LONG_HOLD);
  await button(page, "Write…").click();
  await button(page.getByRole("dialog"), "Write").click();
  await expect.poll(async () => (await client.locks())[0].waiters, PATIENCE).not.toEqual([]);
  await follow(page, "Board");
  const earlier = card(page, "Write, from an earlier view");
  await earlier.getByText("Waiting for the bus").waitFor();
  // The page's own requests are not among the waiters.
  const owners = page.getByRole("list", { name: "Holds and reservations" }).getByRole("listitem");
  await expect.poll(() => owners.allInnerTexts(), PATIENCE).toEqual([expect.stringMatching(/^held/)]);
  await hold.release();
  await earlier.getByText("Done").waitFor();
  expect(await client.device("cpld").readByte(1)).toBe(7);
});

test("a server that has gone takes no write, and leaves a marked gap in the trace", SLOW, async () => {
  const rack = await startRack(BOARD);
  const page = await openView(rack, "trace");
  await page.getByText("No traffic yet").or(rowsOf(page, "Transfers").first()).waitFor();
  await (await rack.connect()).device("cpld").readByte(0);
  // A click could land on another row, since the page's own reads push the rows down.
  const link = rowsOf(page, "Transfers").getByRole("link", { name: "i2c1/0/0x30", exact: true }).first();
  await page.goto(new URL(await link.getAttribute("href"), page.url()).href);
  await page.getByRole("textbox", { name: "Register" }).fill("1");
  await page.getByLabel("Value").fill("7");
  await button(page, "Write…").click();
  await rack.server.close();
  await page.getByRole("dialog").getByText("not connected").waitFor();
  expect(await button(page.getByRole("dialog"), "Write").isDisabled()).toBe(true);
  // Health is not due for seconds, but is not shown as current meanwhile. The page draws within 40 ms by its own timers.
  await page.evaluate(() => new Promise((resolve) => setTimeout(resolve, 100)));
  expect(await page.locator("header.top, .heading").getByText("ok", { exact: true }).count()).toBe(0);
  await page.keyboard.press("Escape");

  await startRack(BOARD, { listen: rack.address });
  await follow(page, "Trace");
  await page.getByText("The trace was interrupted").waitFor();
});

test("a control that writes, and a write to memory, ask first too", SLOW, async () => {
  const rack = await startRack(boardOf({ "i2c1/0/0x48": "lm75", "i2c1/0/0x54": "at24c32" }));
  const client = await rack.connect();
  const page = await openView(rack, "device/i2c1/0/0x48");
  const control = page.getByRole("form", { name: "set-limit" });
  await control.getByLabel("limit").selectOption("high");
  await control.getByLabel("In °C").fill("61.5");
  await button(control, "Run…").click();
  await page.getByRole("dialog").getByText("61.5").waitFor();
  expect(await client.runControl("i2c1/0/0x48", "limits")).toMatchObject({ high: 80 });
  await button(page.getByRole("dialog"), "Run").click();
  await control.getByText("Done").waitFor();
  expect(await client.runControl("i2c1/0/0x48", "limits")).toMatchObject({ high: 61.5 });

  await page.goto(page.url().replace("0x48", "0x54"));
  await page.getByLabel("Offset").fill("0x123");
  await page.getByLabel("Value").fill("65");
  await button(page, "Write…").click();
  await button(page.getByRole("dialog"), "Write").click();
  await page.getByText("Wrote 0x41 to 0x123").waitFor();
  expect([...(await client.eeprom("i2c1/0/0x54").read(0x122, 3))]).toEqual([0xff, 0x41, 0xff]);
});

test("a tab that is forgotten stops asking, and goes on when it is seen again", SLOW, async () => {
  const page = await openView(await startRack(BOARD), "sensors");
  const inlet = (state) => rowsOf(page, "Sensors").filter({ hasText: new RegExp(`inlet.*${state}`) });
  await page.clock.install();
  const sent = [];
  page.on("websocket", (socket) => socket.on("framesent", ({ payload }) => sent.push(payload)));
  await page.reload();
  await inlet("ok").waitFor();
  const setHidden = (hidden) =>
    page.evaluate((value) => {
      Object.defineProperty(document, "hidden", { value, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }, hidden);
  const idsOf = (kind) =>
    sent
      .slice(1)
      .map((text) => JSON.parse(text))
      .filter((request) => request.kind === kind)
      .map(({ id }) => id)
      .sort();
  await setHidden(true);
  await page.clock.fastForward("10:01");
  await expect.poll(() => idsOf("stop"), PATIENCE).toEqual(idsOf("watch"));
  await inlet("stale").waitFor();
  await setHidden(false);
  await inlet("ok").waitFor();
});

test("the board of a server that is stuck is called stale", SLOW, async () => {
  const server = await serve(["--simulate", "--board", scratchFile("board.json", BOARD)]);
  const page = await openView(server, "board", ["--ping-interval", "200s", "--timeout", "200s"]);
  await page.clock.install();
  await page.reload();
  await card(page, "i2c1").getByText("not held").waitFor();
  server.child.kill("SIGSTOP");
  try {
    await page.clock.fastForward(6000);
    await page.getByText("Waiting for the server").waitFor();
  } finally {
    server.child.kill("SIGCONT");
  }
  await card(page, "i2c1").getByText("not held").waitFor();
});

test("a scan tells a chip that answers from one that does not", SLOW, async () => {
  const rack = await startRack(BOARD);
  rack.chip("i2c1/0/0x70/0/0x49").fault = "nack";
  const page = await openView(rack, "port/i2c1/0/0x70/0");
  await button(page, "Scan…").click();
  await button(page.getByRole("dialog"), "Scan").click();
  await page.getByRole("cell", { name: "0x48, inlet, upstream, answered" }).waitFor();
  await page.getByRole("cell", { name: "0x49, riser, on this port, is declared, but did not answer" }).waitFor();
});

test("what the tenant may not do is not offered", SLOW, async () => {
  const access = accessOf({
    viewer: [
      { path: "i2c1", allow: ["read", "lock"] },
      { path: "cpld", allow: ["write"], registers: [2] },
    ],
  });
  const board = { ...BOARD, devices: { ...BOARD.devices, "i2c1/0/0x60": { part: "isl69260", label: "regulator" } } };
  const rack = await startRack(board, {
    access: scratchFile("access.json", access),
    settings: { holdCeilingMs: 240_000, maxHoldMs: 240_000 },
  });
  const page = await openView(rack, "device/inlet", ["--token", "viewer"]);
  await card(page, "Controls").waitFor();
  await card(page, "Registers").waitFor();
  expect(new Set(await page.getByRole("main").getByRole("button").allInnerTexts())).toEqual(new Set(["Read"]));

  await follow(page, "Board");
  const hold = await (await rack.connect({ token: "viewer" })).lock("i2c1", { purpose: "its own", ...LONG_HOLD });
  await page.getByText(/for ([2-9]|\d\d) s · expires/).waitFor();
  expect(await button(page, "Break…").count()).toBe(0);
  await hold.release();

  await card(page, "i2c1").getByRole("link", { name: /cpld/ }).click();
  await button(page, "Write…").waitFor();
  expect(await page.getByRole("form", { name: "Write" }).getByRole("option").allInnerTexts()).toEqual(["0x02"]);

  await page.goto(page.url().replace("0x30", "0x60"));
  await card(page, "Registers").getByText("your grants do not let you select one").waitFor();
});

test("the page survives a restart of the server, and says what it may have missed", SLOW, async () => {
  const rack = await startRack(BOARD);
  const page = await openView(rack, "events");
  const state = (text) => page.getByRole("banner").getByText(text, { exact: true });
  await page.getByText("Nothing has happened yet").waitFor();
  await follow(page, "Sensors");
  await rowsOf(page, "Sensors")
    .filter({ hasText: /inlet.*30 °C.*ok/ })
    .waitFor();

  await rack.server.close();
  await state("unreachable").waitFor();
  await page.getByText("Disconnected").waitFor();
  await rowsOf(page, "Sensors")
    .filter({ hasText: /inlet.*30 °C.*stale/ })
    .waitFor();

  const hot = structuredClone(BOARD);
  hot.devices["i2c1/0/0x48"].sim.celsius = 45;
  await startRack(hot, { listen: rack.address });
  await state("warning").waitFor();
  await rowsOf(page, "Sensors")
    .filter({ hasText: /inlet.*45 °C.*warning/ })
    .waitFor();
  expect(await page.getByText("Disconnected").count()).toBe(0);
  await follow(page, "Events");
  await rowsOf(page, "Events").getByText("The server restarted").waitFor();
  await rowsOf(page, "Events")
    .filter({ hasText: /warning.*inlet/ })
    .waitFor();
});

test("HTML in a label, a purpose, a client's name or a chip's text is shown as text", SLOW, async () => {
  const html = (mark) => `<img src=x onerror=alert(1)><b>${mark}`;
  const supply = { part: "pmbus", label: "psu", sim: { serial: "<b>serial</b><hr>" } };
  const rack = await startRack(boardOf({ "i2c1/0/0x58": supply }), { settings: { holdCeilingMs: 240_000 } });
  // No board file may have such a label, but the page must not depend on a server's manners.
  rack.server.board.tree.labels.get("psu").spec.label = html("label");
  const page = await openView(rack, "board");
  const expectText = async (text) => {
    await page.getByText(text).first().waitFor();
    expect(await page.locator("main :is(img, b, hr)").count()).toBe(0);
  };
  const hold = await (await rack.connect({ name: html("name") })).lock("i2c1", {
    purpose: `${html("purpose")}\u202e`,
    ...LONG_HOLD,
  });
  for (const text of [html("label"), html("name"), `${html("purpose")}\\u202e`]) await expectText(text);
  await hold.release();
  await follow(page, "Sensors");
  await rowsOf(page, "Sensors").first().waitFor();
  await expectText(html("label"));
  await follow(page, "Inventory");
  await expectText("<b>serial</b><hr>");
});

test("of 5,000 sensors only a page is drawn, and any one can be found", SLOW, async () => {
  const page = await openView(await startRack(largeBoard()), "sensors");
  await page.getByText("1 to 100 of 5000").waitFor();
  expect(await rowsOf(page, "Sensors").count()).toBe(100);
  await page.getByLabel("Filter").fill("chip-1249 remote3");
  await page.getByText("1 of 5000 sensors").waitFor();
  await page.getByRole("figure", { name: "remote3 of chip-1249" }).waitFor();
});
