/**
 * Whether requesting a line can take its pad from another function.
 *
 * The kernel refuses a pad that an I2C bus or a UART has only if the pin controller is "strict". Those of Nuvoton
 * and Broadcom, among many, are not: a request, even one with no direction, switches the pad to GPIO, nothing switches
 * it back, and the line does not show as used beforehand. Nothing publishes strictness, so this lists what is safe.
 */
import { basename, dirname, join } from "node:path";
import type { Sysfs } from "../sysfs/sysfs.js";
import type { GpioChip } from "./chip.js";

/** ASPEED's pin controllers are strict. Its GPIO blocks are labelled by their address, which needs no sysfs. */
const ASPEED_LABEL = /^1e780[\da-f]{3}\.s?gpio/;

/** Drivers whose lines have no pin controller, and so no other function. */
const PLAIN_DRIVERS: ReadonlySet<string> = new Set([
  "pca953x",
  "pcf857x",
  "leds-pca955x",
  "ltc4306",
  "74x164",
  "gpio_npcm_sgpio",
  "gpio-sim",
  "gpio-mockup",
  "gpio_virtio",
]);

/** The Raspberry Pi's device trees name every pad, and call those of its buses SDA1, TXD0, SPI_MOSI and so on. */
const BUS_SIGNAL = /(^|[_-])(SDA|SCLK?|TXD|RXD|MISO|MOSI|CE\d_N)\d*$/i;

/** Whether a line's name in the device tree vouches that its pad is a GPIO. */
export function namesGpio(name: string): boolean {
  return name !== "" && !BUS_SIGNAL.test(name);
}

export function requestsAreSafe(sysfs: Sysfs, { label, file }: Pick<GpioChip, "label" | "file">): boolean {
  if (ASPEED_LABEL.test(label)) return true;
  const folder = sysfs.layout.real(sysfs.path("bus/gpio/devices", basename(file)));
  return folder !== undefined && PLAIN_DRIVERS.has(sysfs.target(join(dirname(folder), "driver")) ?? "");
}
