/** What the decoders share: how an image is judged. */
import { count, hex } from "../text.js";

/** `unsupported` is an image that may be sound, but is of a kind or has a code that is not known here. */
export type ImageStatus = "ok" | "blank" | "cut-off" | "corrupt" | "unsupported";

/** One thing that is wrong with an image. */
export interface ImageProblem {
  /** What sort of fault it is. */
  readonly kind: Exclude<ImageStatus, "ok">;
  /** The part of the image, such as `board area`. */
  readonly where: string;
  /** What is wrong, for people. */
  readonly message: string;
}

export interface Verdict {
  /** The gravest kind among the problems. */
  readonly status: ImageStatus;
  /** Empty if the status is `ok`. */
  readonly problems: readonly ImageProblem[];
}

/** Some bytes of an image. */
export interface ByteRange {
  /** Of the first. */
  readonly offset: number;
  /** How many. */
  readonly length: number;
}

/** How to decode an image. */
export interface DecodeOptions {
  /** Also give what fails its checks, apart from the rest, as `unverified`. */
  readonly lenient?: boolean | undefined;
  /** Bytes that are not known, as in a dump with unreadable cells. A part that needs any of them is `cut-off`. */
  readonly gaps?: readonly ByteRange[] | undefined;
}

/** What passed its checks, and what can be made out of the rest. */
export interface Sorted<Contents> {
  readonly sound: Contents;
  readonly unverified: Contents;
}

export function withUnverified<Result extends Verdict, Contents extends object>(
  result: Result,
  unverified: Contents,
  lenient: boolean | undefined,
): Result & { unverified?: Contents } {
  return lenient && Object.keys(unverified).length > 0 ? { ...result, unverified } : result;
}

const GRAVEST_FIRST = ["corrupt", "cut-off", "blank", "unsupported"] as const;

/** Takes down the problems of one part. Each method returns nothing, which is what is left of the thing at fault. */
export class Findings {
  constructor(
    private readonly where: string,
    private readonly problems: ImageProblem[] = [],
  ) {}

  /** For another part of the same image. */
  in(where: string): Findings {
    return new Findings(where, this.problems);
  }

  /** For problems that may turn out not to count. They do once they are taken. */
  apart(): Findings {
    return new Findings(this.where);
  }

  take(other: Findings): void {
    this.problems.push(...other.problems);
  }

  blank(fill: number): undefined {
    return this.add("blank", `every byte is ${hex(fill)}`);
  }

  add(kind: ImageProblem["kind"], message: string): undefined {
    this.problems.push({ kind, where: this.where, message });
  }

  cutOff(needed: number, size: number): undefined {
    return this.add("cut-off", `it needs an image of ${count(needed, "byte")}, and this one has ${size}`);
  }

  verdict(): Verdict {
    const { problems } = this;
    return { status: GRAVEST_FIRST.find((kind) => problems.some((one) => one.kind === kind)) ?? "ok", problems };
  }
}

/** Whether the bytes are as a new or an erased part has them. */
export function isBlank(bytes: Uint8Array): boolean {
  return [0x00, 0xff].some((fill) => bytes.every((byte) => byte === fill));
}

/** For an offset that is known to be inside. */
export function byteAt(bytes: Uint8Array, offset: number): number {
  return bytes[offset] ?? 0;
}

/** Drops the keys that have no value. */
export function known<T extends object>(values: T): { [Key in keyof T]?: Exclude<T[Key], undefined> } {
  return Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined)) as object;
}
