/** Requests as the relay takes them, and its results. native/relay/lists.c is the other side. */
import { NO_BYTES } from "../../../../common/bytes.js";
import { faultOf, OUTCOME, REQUEST_FLAG } from "../i2c/outcome.js";
import type { KernelRequest, ListResult } from "../i2c/runner.js";
import { demand, type Reader, type Writer } from "./bytes.js";

export function writeRequest(writer: Writer, { bus, force, addresses, ioctl, readBytes }: KernelRequest): void {
  let flags = force ? REQUEST_FLAG.force : 0;
  if (ioctl.kind === "smbus") flags |= ioctl.pec ? REQUEST_FLAG.smbus | REQUEST_FLAG.pec : REQUEST_FLAG.smbus;
  writer.i32(bus).u8(flags).u8(addresses.length);
  writer.u8(ioctl.kind === "smbus" ? 1 : ioctl.messages.length);
  for (const address of addresses) writer.u16(address);
  if (ioctl.kind === "smbus") {
    writer.u8(ioctl.read).u8(ioctl.command).u8(ioctl.size).u8(readBytes).counted(ioctl.data);
    return;
  }
  for (const message of ioctl.messages)
    writer.u16(message.address).u16(message.flags).u16(message.length).counted(message.data);
}

/** How much each request read is known from the request, so the relay gives no lengths. */
export function readResults(body: Reader, requests: readonly KernelRequest[]): ListResult {
  const reads: Uint8Array[] = [];
  const durationsUs: number[] = [];
  for (const { readBytes, addresses } of requests) {
    if (body.left === 0) break;
    const outcome = body.u8();
    demand(outcome >= OUTCOME.done && outcome <= OUTCOME.cutShort, `a request had outcome ${outcome}`);
    durationsUs.push(body.u32());
    if (outcome !== OUTCOME.done) {
      const fault = faultOf(outcome, body.i32());
      demand(fault.kind !== "owned" || addresses.includes(fault.address), "an address that was not asked for is owned");
      return { reads, durationsUs, fault };
    }
    reads.push(readBytes > 0 ? body.bytes(readBytes) : NO_BYTES);
  }
  return { reads, durationsUs, fault: undefined };
}
