/** The line with which a relay begins. Nothing is sent until it has come, so a shell is never fed requests. */
import { clip, printable } from "../../../../common/text.js";
import { VERSION } from "./protocol.js";

const NAME = "busway-relay ";
const LONGEST_BYTES = NAME.length + 10;

export type Greeting =
  | { readonly kind: "incomplete" }
  | { readonly kind: "good"; readonly rest: Buffer }
  /** `why` is to follow "the command". */
  | { readonly kind: "bad"; readonly why: string };

export function readGreeting(output: Buffer): Greeting {
  const start = output.toString("latin1", 0, LONGEST_BYTES);
  const [line, version] = /^busway-relay (\d+)\n/.exec(start) ?? [];
  if (line && Number(version) === VERSION) return { kind: "good", rest: output.subarray(line.length) };
  if (line) {
    const advice = 'build the relay from this version of busway with "npm run relay", and copy it again';
    return {
      kind: "bad",
      why: `ran a relay of protocol version ${version}, and this server speaks ${VERSION}: ${advice}`,
    };
  }
  if (NAME.startsWith(start) || /^busway-relay \d{1,9}$/.test(start)) return { kind: "incomplete" };
  // The fault may be only a blank line or a carriage return, so those must show.
  const text = output.toString("utf8", 0, 1000).replaceAll("\n", "\\n").replaceAll("\r", "\\r");
  const printed = printable(clip(text, 200));
  const advice = "If that is a login banner, have the shell's start-up files print nothing unless there is a terminal";
  return { kind: "bad", why: `printed "${printed}" in place of the relay's greeting. ${advice}` };
}
