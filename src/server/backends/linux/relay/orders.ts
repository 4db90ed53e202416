/** Orders as the relay takes them. native/relay/chores.c is the other side. */
import type { KernelChore, Orders } from "../machine.js";
import { Writer } from "./bytes.js";
import { type Connection, resultOf } from "./connection.js";
import { writeRequest } from "./lists.js";
import { MOST_DELAY_MS, STEP } from "./protocol.js";

/** No handle has this number, so a step that names it fails, and ends its chore. */
export const NO_HANDLE = 0;

export function ordersOf<Order>(
  connection: Connection,
  handle: number,
  write: (writer: Writer, order: Order) => void,
): Orders<Order> {
  const send = async (name: "leaveOrder" | "timeOrder", body: Writer, order: Order | undefined): Promise<void> => {
    if (order !== undefined) write(body, order);
    await connection.call(name, body, resultOf);
  };
  return {
    leave: (order) => send("leaveOrder", new Writer().u32(handle), order),
    time: (order, afterMs) => send("timeOrder", new Writer().u32(handle).u32(Math.ceil(afterMs)), order),
  };
}

export function writeChores(
  writer: Writer,
  chores: readonly KernelChore[],
  handleOfLine: (fd: number) => number,
): void {
  for (const chore of chores) {
    writer.u8(STEP.chore);
    for (const step of chore) {
      if (step.kind === "line") {
        writer.u8(STEP.line).u32(handleOfLine(step.fd)).bytes(new Uint8Array(step.config));
        continue;
      }
      writer.u8(STEP.request).u8(step.mayFail).u8(step.keepBits);
      writer.u32(Math.min(Math.ceil(step.delayMs), MOST_DELAY_MS));
      writeRequest(writer, step.request);
    }
  }
}
