/** The keys that muxes have in common. The board connects the pins that they name, since those belong to other devices. */
import * as v from "valibot";
import { described, integer, mapping, matching } from "../../common/schema.js";
import { defineDriver } from "./driver.js";

const level = v.picklist(["low", "high"]);

const idle = v.optional(
  v.union([v.picklist(["close", "keep"]), integer(0, 63)], "expected close, keep or the number of a port"),
);

const buses = described(
  "Linux bus numbers that stand for its ports, by port. While the kernel drives the mux, the kernel's own count.",
  v.optional(mapping(matching(/^(0|[1-9]\d?)$/, "the number of a port"), integer(0, 99_999))),
);

export const MUX_SETTINGS = {
  buses,
  idle: described("While its controller is not in use: close (the default), keep, or a port to park on.", idle),
  reset: described("The pin that resets it.", v.optional(v.string())),
  "reset-active": described("The level that resets it.", v.optional(level, "low")),
};

export const GPIO_MUX_SETTINGS = {
  buses,
  select: described(
    "The pins that pick a port, least significant first.",
    v.pipe(
      v.array(v.string()),
      v.minLength(1, "expected at least one pin"),
      v.maxLength(6, "expected six pins at most"),
    ),
  ),
  ports: described(
    "The values of those pins that are ports. The default is all but the idle value.",
    v.optional(v.array(integer(0, 63))),
  ),
  idle: described(
    "A value of those pins that connects nothing. Or, for while its controller is not in use: keep, or one of `ports` to park on.",
    idle,
  ),
  enable: described("A pin that connects the selected port.", v.optional(v.string())),
  "enable-active": described("The level that connects it.", v.optional(level, "high")),
};

export const gpioMux = defineDriver({
  name: "gpio-mux",
  summary: "Mux that GPIO pins switch",
  parts: { "gpio-mux": {} },
  settings: GPIO_MUX_SETTINGS,
  bind: () => ({}),
});

/** A mux that the kernel drives and that is not an I2C device. Its name is the one that the kernel has for it. */
export const kernelMux = defineDriver({
  name: "kernel-mux",
  summary: "Mux that the kernel drives",
  parts: { "kernel-mux": {} },
  bind: () => ({}),
});
