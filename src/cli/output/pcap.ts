/** Captures in the pcap format, with Linux's I2C link type: a packet for each message. */
import type { TransferRecord } from "../../client/index.js";

const LINKTYPE_I2C_LINUX = 209;
const READ = 0x01;
const TEN_BIT = 0x10;

function words(...values: readonly number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt32LE(value, 4 * index);
  return bytes;
}

/** Magic, version 2.4, no time zone or accuracy, the longest packet, and the link type. */
export const PCAP_HEADER = words(0xa1b2c3d4, 0x0004_0002, 0, 0, 0x2_0000, LINKTYPE_I2C_LINUX);

/** The format cannot mark a failure, so a failed transfer shows as its first address alone, and never as data that was sent. */
export function pcapPackets(record: TransferRecord, bus: number): Buffer {
  const ok = record.result === "ok";
  const packets = record.messages.slice(0, ok ? undefined : 1).flatMap(({ address, tenBit, read, data }) => {
    const start = tenBit
      ? [0xf0 | ((address >> 7) & 0x06) | Number(read), address & 0xff]
      : [(address << 1) | Number(read)];
    const body = Buffer.from([
      bus & 0x7f,
      0,
      0,
      0,
      (read ? READ : 0) | (tenBit ? TEN_BIT : 0),
      ...start,
      ...(ok ? data : []),
    ]);
    return [words(Math.floor(record.timeUs / 1e6), record.timeUs % 1e6, body.length, body.length), body];
  });
  return Buffer.concat(packets);
}
