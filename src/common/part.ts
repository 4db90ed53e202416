/** How a server describes the parts that it has drivers for. */
import type { SensorKind } from "./names.js";

/** A key that a device of the part may declare, beyond those that every device has. */
export interface PartKey {
  /** As it is written in a board file. */
  readonly name: string;
  /** What it means, for people. */
  readonly description: string;
  /** Whether a declaration is refused without it. */
  readonly required: boolean;
  /** Its value if it is not given, as text. */
  readonly default?: string;
}

/** A reading that a device of the part can give. */
export interface PartReading {
  /** Such as `temp` or `vout0`. */
  readonly name: string;
  /** What it measures. */
  readonly kind: SensorKind;
}

/** A part that has a driver. */
export interface PartInfo {
  /** What a device is declared as. */
  readonly name: string;
  /** Its driver's name. */
  readonly driver: string;
  /** What it is, for people. */
  readonly description: string;
  /** The server's board file or folder of parts describes it, and it is not built in. */
  readonly own: boolean;
  /** All that it can give. A device's settings and mode may leave it fewer. */
  readonly readings: readonly PartReading[];
  /** Its own keys. */
  readonly keys: readonly PartKey[];
  /** The names of its controls. */
  readonly controls: readonly string[];
  /** The size of its memory, if it has any. */
  readonly eepromBytes?: number;
  /** How many ports it has, if it is a mux with a fixed number. */
  readonly muxPorts?: number;
  /** How many pins it has, if it is an expander. */
  readonly gpioPins?: number;
}
