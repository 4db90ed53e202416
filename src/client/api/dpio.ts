import { timestampDate } from "@bufbuild/protobuf/wkt";
import { decodeError } from "../../common/error-message.js";
import { BuswayError, checkRange } from "../../common/errors.js";
import { MAX_TIMER_MS } from "../../common/limits.js";
import { type Level, levels, type Output, outputs, type PinEventKind, pinEventKinds } from "../../common/names.js";
import { type Dpio as DpioMessage, DpioService, OpenDpioRequestSchema } from "../../gen/busway/v1/dpio_pb.js";
import { type CallOptions, checkOptions, waitFor } from "../transport/call-options.js";
import { guardedController } from "../transport/callbacks.js";
import { encode } from "../transport/connection.js";
import type { Duplex, Link } from "../transport/link.js";
import { present } from "./answers.js";
import { checkShape } from "./arguments.js";

/** What a new DPIO may be used for. */
export interface DpioDefinition {
  /** Allow reading and watching. */
  readonly read?: boolean | undefined;
  /** Allow writing and pulsing. */
  readonly write?: boolean | undefined;
  /** For the server's own use. */
  readonly internal?: boolean | undefined;
  /** The output at start, at shutdown, and when its exclusive owner goes abnormally. */
  readonly safe?: Output | undefined;
}

/** A DPIO. One that is for the server's own use shows only its name. */
export type DpioInfo =
  | {
      /** Unique on the server. */
      readonly name: string;
      /** It is for the server's own use, such as a mux's reset line. */
      readonly internal: true;
    }
  | {
      /** Unique on the server. */
      readonly name: string;
      /** Clients can use it. */
      readonly internal: false;
      /** Its pin, as `CONTROLLER/NUMBER`. */
      readonly target: string;
      /** It may be read and watched. */
      readonly read: boolean;
      /** It may be written and pulsed. */
      readonly write: boolean;
      /** The output at start, at shutdown, and when its exclusive owner goes abnormally. */
      readonly safe?: Output;
      /** Its output, read just now. */
      readonly output?: Output;
      /** Why the output could not be read. */
      readonly error?: BuswayError;
      /** When this server last wrote it. */
      readonly lastWrite?: Date;
      /** When this server last saw an edge. An expander's are seen only while someone watches. */
      readonly lastEdge?: Date;
      /** How many streams have it open. */
      readonly opens: number;
      /** Someone has it open exclusively. */
      readonly exclusive: boolean;
    };

/** Something that happened on a watched pin. */
export interface PinEvent {
  /** First the `level`, then each `edge`, and a `gap` where edges were lost or may have been. */
  readonly kind: PinEventKind;
  /** The level after it. */
  readonly level: Level;
  /** By the kernel's stamp for a Linux line, and when it was noticed for an expander. */
  readonly time: Date;
  /** The same time, in nanoseconds since 1970. */
  readonly timeNs: bigint;
  /** The edges so far on this stream, with those known to be lost. */
  readonly sequence: number;
  /** For a gap, how many were lost. Zero if that is not known. */
  readonly lost: number;
}

/** What a call is given beyond a pulse's own length. */
const MARGIN_MS = 30_000;

export function decodeDpio(dpio: DpioMessage | undefined): DpioInfo {
  const { name, internal, target, read, write, error, lastWrite, lastEdge, opens, exclusive, ...rest } = present(dpio);
  if (internal) return { name, internal };
  const [safe, output] = [outputs.name(rest.safe), outputs.name(rest.output)];
  return {
    name,
    internal,
    target,
    read,
    write,
    opens,
    exclusive,
    ...(safe && { safe }),
    ...(output && { output }),
    ...(error && { error: decodeError(error) }),
    ...(lastWrite && { lastWrite: timestampDate(lastWrite) }),
    ...(lastEdge && { lastEdge: timestampDate(lastEdge) }),
  };
}

class DpioCalls {
  constructor(
    protected readonly link: Link,
    /** The DPIO's name. */
    readonly name: string,
    private readonly token: string,
  ) {}

  /** Its definition, its output and who has it open. */
  async info(options?: CallOptions): Promise<DpioInfo> {
    return decodeDpio((await this.link.unary(DpioService.method.listDpios, { name: this.name }, options)).dpios[0]);
  }

  /** The level on the pin. */
  async read(options?: CallOptions): Promise<Level> {
    return present(
      levels.name((await this.link.unary(DpioService.method.readDpio, { name: this.name }, options)).level),
    );
  }

  /** Drives the pin low or high, or with `disabled`, stops driving it. */
  async write(output: Output, options?: CallOptions): Promise<void> {
    await this.link.unary(
      DpioService.method.writeDpio,
      { name: this.name, output: outputs.value(output), token: this.token },
      options,
    );
  }

  /** Sets the output for a time and puts it back. Once it has begun, the server finishes it whatever happens here. */
  async pulse(output: Output, durationMs: number, options?: CallOptions): Promise<void> {
    const request = {
      name: this.name,
      output: outputs.value(output),
      durationMs: checkRange("durationMs", durationMs, 1, MAX_TIMER_MS),
      token: this.token,
    };
    await this.link.unary(DpioService.method.pulseDpio, request, {
      ...options,
      timeoutMs: checkOptions(options).timeoutMs ?? durationMs + MARGIN_MS,
    });
  }

  /** The level on the pin, and then each edge. */
  async *watch(
    options: CallOptions & {
      /** Report a level only once it has lasted this long. The default reports every edge. */
      readonly debounceMs?: number | undefined;
    } = {},
  ): AsyncGenerator<PinEvent, void> {
    for await (const event of this.link.stream(
      DpioService.method.watchDpio,
      { name: this.name, debounceMs: options?.debounceMs ?? 0 },
      options,
    )) {
      const time = present(event.time);
      yield {
        kind: pinEventKinds.name(event.kind) ?? "gap",
        level: present(levels.name(event.level)),
        time: timestampDate(time),
        timeNs: time.seconds * 1_000_000_000n + BigInt(time.nanos),
        sequence: Number(event.sequence),
        lost: Number(event.lost),
      };
    }
  }
}

/** A DPIO that is open for as long as its stream lives. */
export class OpenDpio extends DpioCalls implements AsyncDisposable {
  constructor(
    link: Link,
    name: string,
    token: string,
    /** Aborts, with a `BuswayError`, if the DPIO is lost. */
    readonly signal: AbortSignal,
    private readonly end: (normally: boolean, options?: CallOptions) => Promise<void>,
  ) {
    super(link, name, token);
  }

  /** Leaves the output as it is. */
  close(options?: CallOptions): Promise<void> {
    return this.end(true, options);
  }

  /** Closes it as if this client had died: an exclusive owner's output takes its safe value. */
  abandon(options?: CallOptions): Promise<void> {
    return this.end(false, options);
  }

  /** Closes it, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** A named pin whose attributes are frozen, and whose use is limited to what its definition allows. */
export class Dpio extends DpioCalls {
  constructor(link: Link, name: string) {
    super(link, name, "");
  }

  /** While it is open exclusively, nobody else can open, write or pulse it. */
  async open(
    options: CallOptions & {
      /** Keep everyone else out. There is no waiting: `DPIO_BUSY` comes at once. */
      readonly exclusive?: boolean | undefined;
    } = {},
  ): Promise<OpenDpio> {
    const { link, name } = this;
    const { exclusive = false } = checkShape("the options", options, { exclusive: "boolean" });
    const request = encode(OpenDpioRequestSchema, { open: { name, exclusive } });
    const lost = guardedController();
    let onToken = (_: string): void => {};
    let onEnd = (_: BuswayError | undefined): void => {};
    const over = new Promise<BuswayError | undefined>((resolve) => (onEnd = resolve));
    const granted = new Promise<string>((resolve, reject) => {
      onToken = resolve;
      void over.then((error) => reject(error ?? new BuswayError("UNAVAILABLE", "the server ended the stream")));
    });
    const stream: Duplex = await link.duplex(
      DpioService.method.openDpio,
      ({ token }) => onToken(token),
      onEnd,
      options,
    );
    const orCancel = (waiting: Promise<unknown>, given: CallOptions | undefined): Promise<unknown> =>
      waitFor(waiting, given, MARGIN_MS).catch((error: unknown) => {
        stream.cancel();
        throw error;
      });
    stream.send(request);
    await orCancel(granted, options);

    void over.then(
      (error) =>
        error &&
        lost.abort(
          new BuswayError("HOLD_LOST", `the DPIO ${name} was lost: ${error.message}`, { path: name, cause: error }),
        ),
    );
    let closing: Promise<unknown> | undefined;
    const end = async (normally: boolean, given?: CallOptions): Promise<void> => {
      checkOptions(given);
      if (!closing && !lost.signal.aborted) {
        if (normally) stream.send(encode(OpenDpioRequestSchema, { close: true }));
        stream.halfClose();
      }
      closing ??= orCancel(over, given);
      await closing;
    };
    return new OpenDpio(link, name, await granted, lost.signal, end);
  }
}
