/**
 * A long list in a reply is encoded a piece at a time. Built whole, its objects would outlive the young generation,
 * and collecting them would take longer than all the rest of the work.
 */
import {
  create,
  type DescMessage,
  type Message,
  type MessageInitShape,
  type MessageShape,
  toBinary,
} from "@bufbuild/protobuf";
import { BinaryReader } from "@bufbuild/protobuf/wire";

const PIECE_ITEMS = 128;

/** Adds encoded items of one repeated field to a message that is about to be sent. They cannot be read from it afterwards. */
export function appendEncoded<Reply extends Message>(message: Reply, bytes: Uint8Array): Reply {
  if (bytes.length === 0) return message;
  // The encoder writes an unknown field as its tag and then its bytes, and a reader joins all that have one number.
  const reader = new BinaryReader(bytes);
  const [no, wireType] = reader.tag();
  message.$unknown ??= [];
  message.$unknown.push({ no, wireType, data: bytes.subarray(reader.pos) });
  return message;
}

/**
 * As `appendEncoded`, for items that are still to be encoded.
 *
 * @param encode Gives a message that has only that field, with these items.
 */
export function appendInPieces<Desc extends DescMessage, Item>(
  schema: Desc,
  message: MessageShape<Desc>,
  items: readonly Item[],
  encode: (piece: readonly Item[]) => MessageInitShape<Desc>,
): MessageShape<Desc> {
  for (let start = 0; start < items.length; start += PIECE_ITEMS)
    appendEncoded(message, toBinary(schema, create(schema, encode(items.slice(start, start + PIECE_ITEMS)))));
  return message;
}
