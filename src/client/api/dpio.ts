import { timestampDate } from "@bufbuild/protobuf/wkt";
import { decodeError } from "../../common/error-message.js";
import { BuswayError, checkRange } from "../../common/errors.js";
import { MAX_TIMER_MS } from "../../common/limits.js";
import { type Level, levels, type Output, outputs, type PinEventKind, pinEventKinds } from "../../common/names.js";
import { type Dpio as DpioMessage, DpioService, OpenDpioRequestSchema } from "../../gen/busway/v1/dpio_pb.js";
import { type CallOptions, checkOptions, waitFor } from "../transport/call-options.js";
import { encode } from "../transport/connection.js";
import type { Duplex, Link } from "../transport/link.js";
import { present } from "./answers.js";

export interface DpioDefinition {
  readonly read?: boolean | undefined;
  readonly write?: boolean | undefined;
  /** For the server's own use. */
  readonly internal?: boolean | undefined;
  /** The output at start, at shutdown, and when its exclusive owner goes abnormally. */
  readonly safe?: Output | undefined;
}

export type DpioInfo =
  | { readonly name: string; readonly internal: true }
  | {
      readonly name: string;
      readonly internal: false;
      readonly target: string;
      readonly read: boolean;
      readonly write: boolean;
      readonly safe?: Output;
      readonly output?: Output;
      /** Why the output could not be read. */
      readonly error?: BuswayError;
      readonly lastWrite?: Date;
      readonly lastEdge?: Date;
      readonly opens: number;
      readonly exclusive: boolean;
    };

export interface PinEvent {
  /** First the `level`, then each `edge`, and a `gap` where edges were lost or may have been. */
  readonly kind: PinEventKind;
  readonly level: Level;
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
    readonly name: string,
    private readonly token: string,
  ) {}

  async info(options?: CallOptions): Promise<DpioInfo> {
    return decodeDpio((await this.link.unary(DpioService.method.listDpios, { name: this.name }, options)).dpios[0]);
  }

  /** The level on the pin. */
  async read(options?: CallOptions): Promise<Level> {
    return present(
      levels.name((await this.link.unary(DpioService.method.readDpio, { name: this.name }, options)).level),
    );
  }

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
      timeoutMs: options?.timeoutMs ?? durationMs + MARGIN_MS,
    });
  }

  async *watch(
    options: CallOptions & { readonly debounceMs?: number | undefined } = {},
  ): AsyncGenerator<PinEvent, void> {
    for await (const event of this.link.stream(
      DpioService.method.watchDpio,
      { name: this.name, debounceMs: options.debounceMs ?? 0 },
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
  /** @param signal Aborts, with a `BuswayError`, if it is lost. */
  constructor(
    link: Link,
    name: string,
    token: string,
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

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

export class Dpio extends DpioCalls {
  constructor(link: Link, name: string) {
    super(link, name, "");
  }

  /** While it is open exclusively, nobody else can open, write or pulse it. */
  async open(options: CallOptions & { readonly exclusive?: boolean | undefined } = {}): Promise<OpenDpio> {
    const { link, name } = this;
    const request = encode(OpenDpioRequestSchema, { open: { name, exclusive: options.exclusive === true } });
    const lost = new AbortController();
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
