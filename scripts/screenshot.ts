/** `npm run screenshot` takes the pictures of `busway web` that are in the docs, from the demo rack. */
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { connect } from "busway";
import type { Page } from "playwright-core";
import { launchChromium } from "./chromium.js";
import { PROJECT, runAsScript } from "./project.js";

/** Long enough for a line to cross its chart. */
const CHART_READINGS = 31;

/** Starts a command on a free port, and gives the last word that it prints: its address or its URL. */
async function start(children: ChildProcess[], ...args: string[]): Promise<string> {
  const command = [join(PROJECT, "dist/cli/main.js"), ...args, "--listen", "127.0.0.1:0"];
  const child = spawn(process.execPath, command, { env: {}, stdio: ["ignore", "pipe", "inherit"] });
  children.push(child);
  const [line] = await Promise.race([once(child.stdout, "data"), once(child, "exit")]);
  if (!Buffer.isBuffer(line)) throw new Error(`busway ${args[0]} did not start`);
  return String(line).trim().replace(/^.* /, "");
}

async function sensors(page: Page): Promise<void> {
  await page.getByRole("link", { name: "Sensors" }).click();
  await page.getByRole("figure").first().waitFor();
  const chart = ["i2c2/0/nic/0/0x4c:remote1", "i2c2/0/0x4e:vout0", "i2c2/0/0x60:vout0"].join(",");
  await page.goto(`${page.url()}?chart=${chart}`);
  await page
    .getByRole("img", { name: `${CHART_READINGS} readings` })
    .first()
    .waitFor({ timeout: 180_000 });
  await page.screenshot({ path: join(PROJECT, "docs/web-sensors.png") });
}

async function board(page: Page, server: string): Promise<void> {
  await using client = await connect(server, { name: "ci-runner-7" });
  await client.reserve("i2c1/0/0x72/1", { purpose: "riser soak test", durationMs: 45 * 60_000, allowSensors: true });
  await page.emulateMedia({ colorScheme: "dark" });
  await page.setViewportSize({ width: 1280, height: 900 });
  await page.getByRole("link", { name: "Board" }).click();
  await page.getByRole("button", { name: "Break" }).waitFor();
  await page.screenshot({ path: join(PROJECT, "docs/web-board.png") });
}

await runAsScript(import.meta.url, async () => {
  const children: ChildProcess[] = [];
  await using browser = await launchChromium();
  try {
    const server = await start(children, "serve", "--simulate", "--drift");
    const page = await browser.newPage({ viewport: { width: 1280, height: 640 }, deviceScaleFactor: 1.5 });
    await page.goto(await start(children, "web", "--server", server));
    await sensors(page);
    await board(page, server);
  } finally {
    for (const child of children) child.kill();
  }
});
