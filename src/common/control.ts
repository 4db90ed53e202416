/** How a driver describes its named operations, to the server and to clients alike. */

/** One argument of a control. The server checks a value against this before the driver sees it. */
export type ControlArgument = {
  /** What it is given by, as in `limit=high`. */
  readonly name: string;
  /** What it means, with its unit, for people. */
  readonly description: string;
  /** Whether the control is refused without it. */
  readonly required: boolean;
} & (
  | {
      /** It takes a number. */
      readonly type: "number";
      /** The least that it may be. */
      readonly min: number;
      /** The most that it may be. */
      readonly max: number;
    }
  | {
      /** It takes one of a few words. */
      readonly type: "text";
      /** The words. */
      readonly choices: readonly string[];
    }
);

/** A named operation that a device's driver offers. */
export interface ControlDescription {
  /** What it is run by, such as `set-limit`. */
  readonly name: string;
  /** What it does, for people. */
  readonly description: string;
  /** Whether it changes the device. Selecting a page is no change. */
  readonly writes: boolean;
  /** All that it takes, whether required or not. */
  readonly arguments: readonly ControlArgument[];
}
