import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { type Browser, chromium } from "playwright-core";

/** Starts, with no window, the program that `CHROMIUM` names, or else the `chromium` that is on the path. */
export function launchChromium(): Promise<Browser> {
  const { CHROMIUM, PATH = "" } = process.env;
  const executablePath =
    CHROMIUM ||
    PATH.split(delimiter)
      .map((folder) => join(folder, "chromium"))
      .find(existsSync);
  if (!executablePath) throw new Error("chromium is not on the path: install it, or set CHROMIUM to the program");
  return chromium.launch({
    executablePath,
    // The last keeps the browser's own services from looking anything up.
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    ],
  });
}
