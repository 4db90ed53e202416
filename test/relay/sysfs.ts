/** A sysfs laid out as a BMC's is. All that a relay must keep to itself has "secret" in its path. */
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";

export const ADAPTER = "devices/platform/ahb/1e78a080.i2c-bus/i2c-1";
export const EEPROM = `${ADAPTER}/1-0050`;
export const SENSOR = `${ADAPTER}/1-0048`;
export const NODE = "firmware/devicetree/base/ahb/i2c-bus@80/sensor@48";
export const MUX = "devices/platform/i2cmux";

const FILES = {
  [`${ADAPTER}/name`]: "1e78a080.i2c-bus\n",
  [`${ADAPTER}/new_device`]: "",
  [`${ADAPTER}/i2c-2/name`]: "i2c-1-mux (chan_id 0)\n",
  [`${EEPROM}/eeprom`]: "0123456789",
  [`${SENSOR}/name`]: "lm75\n",
  [`${SENSOR}/hwmon/hwmon0/temp1_input`]: "31500\n",
  [`${SENSOR}/hwmon/hwmon0/temp1_max`]: "80000\n",
  [`${SENSOR}/hwmon/hwmon0/eeprom`]: "not the device's own",
  [`${NODE}/label`]: "inlet\0",
  [`${NODE}/channel@0/reg`]: "\0\0\0\0",
  [`${MUX}/secret`]: "a register",
  "devices/platform/ahb/1e780000.gpio/gpiochip0/dev": "254:0\n",
  "devices/platform/ahb/1e780000.gpio/secret": "",
  "devices/platform/secret-spi/eeprom": "another bus's",
  [`${ADAPTER}-secret/name`]: "its path begins as the adapter's does",
  "bus/i2c/drivers/secret-lm75/unbind": "",
  "firmware/devicetree/base/secret-chosen/bootargs": "console=ttyS4",
  "kernel/uevent_seqnum": "7\n",
  "kernel/secret": "",
  "../secret-shadow": "root:x",
};

const LINKS = {
  "bus/i2c/devices/i2c-1": ADAPTER,
  "bus/i2c/devices/i2c-2": `${ADAPTER}/i2c-2`,
  "bus/i2c/devices/1-0048": SENSOR,
  "bus/i2c/devices/1-0050": EEPROM,
  "bus/gpio/devices/gpiochip0": "devices/platform/ahb/1e780000.gpio/gpiochip0",
  [`${ADAPTER}/i2c-2/mux_device`]: MUX,
  [`${SENSOR}/of_node`]: NODE,
  [`${SENSOR}/driver`]: "bus/i2c/drivers/secret-lm75",
  [`${SENSOR}/eeprom`]: "devices/platform/secret-spi/eeprom",
  [`${SENSOR}/outside`]: "../secret-shadow",
};

export function makeSysfs(root: string): void {
  const place = (path: string): string => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    return join(root, path);
  };
  for (const [path, content] of Object.entries(FILES)) writeFileSync(place(path), content);
  for (const [path, target] of Object.entries(LINKS))
    symlinkSync(relative(dirname(place(path)), join(root, target)), place(path));
}
