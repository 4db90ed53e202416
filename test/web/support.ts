import type { Browser } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { launchChromium } from "../../scripts/chromium.js";
import { startCli } from "../support/process.js";

/** The page polls, and a loaded machine is slow. */
export const PATIENCE = { timeout: 45_000 };

/** `busway web` on a free port. */
export async function startWeb(servers: readonly string[], more: readonly string[] = []) {
  const web = startCli(["web", "--server", servers.join(","), "--listen", "127.0.0.1:0", ...more]);
  const [, url = "", origin = "", host = "", secret = ""] = await web.printed(/^((http:\/\/(\S+))\/#secret=(\S+))\n/);
  return { ...web, url, origin, host, secret };
}

/** Gives a function that opens a URL in a browser profile of its own. Anything on its console fails the test. */
export function useBrowser() {
  let browser: Browser;
  beforeAll(async () => {
    browser = await launchChromium();
  });
  afterAll(() => browser?.close());
  return async (url: string, options = {}) => {
    const context = await browser.newContext(options);
    context.setDefaultTimeout(PATIENCE.timeout);
    const complaints: string[] = [];
    context.on("console", (message) => complaints.push(message.text()));
    context.on("weberror", (error) => complaints.push(String(error.error())));
    onTestFinished(async () => {
      await context.close();
      expect(complaints).toEqual([]);
    });
    const page = await context.newPage();
    await page.goto(url);
    return Object.assign(page, { complaints });
  };
}

export const button = (within, name: string) => within.getByRole("button", { name, exact: true });
export const follow = (within, name: string | RegExp) =>
  within.getByRole("link", { name, exact: true }).first().click();
export const card = (page, name: string) => page.getByRole("region", { name, exact: true });
export const rowsOf = (page, name: string) => page.getByRole("table", { name }).locator("tbody tr");

/** 1,250 chips with four sensors each, behind the muxes of 40 controllers. */
export function largeBoard() {
  const [controllers, devices] = [{}, {}];
  for (let chip = 0; chip < 1250; chip++) {
    const bus = `i2c${chip >> 5}`;
    controllers[bus] = { simulated: {} };
    devices[`${bus}/0/0x70`] = "pca9548";
    devices[`${bus}/0/0x70/${(chip >> 2) % 8}/${0x4c + (chip % 4)}`] = { part: "tmp423", label: `chip-${chip}` };
  }
  return { version: 1, controllers, devices };
}
