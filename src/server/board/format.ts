/** The board file, above the level of one device. */

import * as v from "valibot";
import { described, fields, flag, integer, mapping, matching, name, VERSION_1 } from "../../common/schema.js";
import { BACKEND_FIELDS } from "../backends/table.js";
import { PIN_NAMES } from "../drivers/expander.js";
import { TIMEOUT_MS } from "../i2c/protocol/backend.js";

export const CONTROLLER = fields({
  ...BACKEND_FIELDS,
  optional: flag("Start without it if it is absent, and use it when it comes."),
  "timeout-ms": described(
    "How long a transfer may take. Linux applies it to every user of the adapter, and keeps it after the server stops.",
    v.optional(integer(TIMEOUT_MS.min, TIMEOUT_MS.max)),
  ),
  "allow-shared": flag("Serve it even if another server does. Each can then move the other's muxes unseen."),
  "join-reads": flag(
    "Let a sweep read neighbouring sensors in one transfer. Compare the readings first: some adapters then give wrong ones.",
  ),
  "trust-ms": described(
    "How long what is known of a mux is relied on: 100 on a real controller, and for ever on a simulated one. With 0, every transaction writes its muxes.",
    v.optional(integer(0, 86_400_000)),
  ),
});

export const GPIO_CONTROLLER = fields({
  linux: described("The N of /dev/gpiochipN.", v.optional(integer(0, 0xffff))),
  label: described("The label of a Linux GPIO chip, which unlike its number stays the same.", v.optional(v.string())),
  simulated: described(
    "Simulated pins. Beside `linux` or `label`, it describes the stand-in that --simulate uses.",
    v.nullish(
      fields({
        pins: described("How many.", v.optional(integer(1, 1024))),
        kinds: described(
          "The pins that are not ordinary, by number.",
          v.optional(
            mapping(
              matching(/^(0|[1-9]\d{0,3})$/, "a pin's number"),
              v.picklist(["ordinary", "open-drain", "input-only", "toggling", "strong"]),
            ),
          ),
        ),
      }),
    ),
  ),
  pins: PIN_NAMES,
  "allow-unnamed": flag(
    "Let clients use pins that have no name, even where that may take a pad from another function.",
  ),
});

export const DPIO_FIELDS = {
  pin: described("Its pin: CONTROLLER/PIN, or a name that is unique.", v.string()),
  read: flag("Allow reading and watching."),
  write: flag("Allow writing and pulsing."),
  internal: flag("Keep it for the server's own use."),
  safe: described(
    "Its output at start, at shutdown, and when its exclusive owner goes abnormally.",
    v.optional(v.picklist(["low", "high", "disabled"])),
  ),
};

export const BOARD_FIELDS = {
  $schema: v.optional(v.string()),
  version: VERSION_1,
  discover: flag("Also serve what sysfs shows of this machine. Declarations here take its place."),
  controllers: described("The I2C and SMBus controllers, by name.", v.optional(mapping(name, v.unknown()))),
  gpio: described("The GPIO controllers that are not I2C devices, by name.", v.optional(mapping(name, v.unknown()))),
  dpios: described("The DPIOs, by name.", v.optional(mapping(v.string(), v.unknown()))),
  parts: described("Chips that are described here, by name.", v.optional(mapping(v.string(), v.unknown()))),
  devices: described("The devices, by path, in any order.", v.optional(mapping(v.string(), v.unknown()))),
};
