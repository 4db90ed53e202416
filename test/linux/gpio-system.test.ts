import { execFileSync } from "node:child_process";
import { writeSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ERRNO } from "../../src/server/backends/linux/errno.js";
import { GPIO_BYTES, GPIO_FLAG, GPIO_IOCTL, GPIO_OFFSET } from "../../src/server/backends/linux/gpio/structs.js";
import { loadGpioKernel } from "../../src/server/backends/linux/local/gpio.js";
import { scratch, scratchFile, start } from "../support/process.js";

const { chipInfo, lineInfo, request, config, values, event } = GPIO_OFFSET;

function struct(name: string, bytes: number, fields: Record<string, number>): [string, number][] {
  const offsets = Object.entries(fields).map(([field, at]): [string, number] => [
    `offsetof(struct ${name}, ${field})`,
    at,
  ]);
  return [[`sizeof(struct ${name})`, bytes], ...offsets];
}

const FACTS = [
  ...struct("gpiochip_info", GPIO_BYTES.chipInfo, chipInfo),
  ...struct("gpio_v2_line_info", GPIO_BYTES.lineInfo, lineInfo),
  ...struct("gpio_v2_line_values", GPIO_BYTES.values, values),
  ...struct("gpio_v2_line_request", GPIO_BYTES.request, {
    offsets: request.offsets,
    consumer: request.consumer,
    config: request.config,
    num_lines: request.lineCount,
    event_buffer_size: request.eventBufferSize,
    fd: request.fd,
  }),
  ...struct("gpio_v2_line_config", GPIO_BYTES.config, {
    flags: config.flags,
    num_attrs: config.attributeCount,
    "attrs[0].attr.id": config.attributeId,
    "attrs[0].attr.values": config.attributeValues,
    "attrs[0].mask": config.attributeMask,
  }),
  ...struct("gpio_v2_line_event", GPIO_BYTES.event, {
    timestamp_ns: event.timestampNs,
    id: event.id,
    line_seqno: event.lineSequence,
  }),
  ...Object.entries({
    GPIO_GET_CHIPINFO_IOCTL: GPIO_IOCTL.chipInfo,
    GPIO_V2_GET_LINEINFO_IOCTL: GPIO_IOCTL.lineInfo,
    GPIO_V2_GET_LINE_IOCTL: GPIO_IOCTL.request,
    GPIO_V2_LINE_SET_CONFIG_IOCTL: GPIO_IOCTL.setConfig,
    GPIO_V2_LINE_GET_VALUES_IOCTL: GPIO_IOCTL.getValues,
    GPIO_V2_LINE_FLAG_USED: GPIO_FLAG.used,
    GPIO_V2_LINE_FLAG_INPUT: GPIO_FLAG.input,
    GPIO_V2_LINE_FLAG_OUTPUT: GPIO_FLAG.output,
    GPIO_V2_LINE_FLAG_EDGE_RISING: GPIO_FLAG.rising,
    GPIO_V2_LINE_FLAG_EDGE_FALLING: GPIO_FLAG.falling,
  }),
];

test("sizes, offsets and numbers are those of <linux/gpio.h>", async () => {
  const assertions = FACTS.map(([fact, value]) => `_Static_assert(${fact} == ${value}u, "${fact}");`);
  const file = scratchFile("layout.c", ["#include <stddef.h>", "#include <linux/gpio.h>", ...assertions].join("\n"));
  expect(await start("cc", ["-fsyntax-only", file]).exited).toMatchObject({ status: 0, stderr: "" });
});

function fifo(): string {
  const file = join(scratch(), "events");
  execFileSync("mkfifo", [file]);
  return file;
}

test("a watched descriptor wakes its reader, and an empty one does not block", async () => {
  const kernel = await loadGpioKernel(fifo);
  const fd = await kernel.open(0);
  const memory = new ArrayBuffer(16);
  let stop = () => {};
  const read = new Promise((resolve) => {
    stop = kernel.watch(fd, () => resolve(kernel.readSync(fd, memory)));
  });
  expect(kernel.readSync(fd, memory)).toBe(-ERRNO.EAGAIN);
  writeSync(fd, "edge");
  expect(await read).toBe(4);
  stop();
  await kernel.close(fd);
});

test("watching does not keep the process alive", async () => {
  const script = `
    import { loadGpioKernel } from "./src/server/backends/linux/local/gpio.ts";
    const kernel = await loadGpioKernel(() => process.argv[1]);
    globalThis.stop = kernel.watch(await kernel.open(0), () => {});`;
  const { exited } = start(process.execPath, ["--import", "tsx", "--input-type=module", "-e", script, fifo()]);
  expect(await exited).toMatchObject({ status: 0, stderr: "" });
});
