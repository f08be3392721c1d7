/**
 * A read, an SSE event and an offset all fall between records, so a text stream's records hold whole characters.
 * The bytes of one that an append leaves unfinished wait in the stream's state, and begin the next record.
 */
import { bytesPiece, type Piece } from "./piece.ts";

const MAX_UNFINISHED_BYTES = 3;

/** How many of the last bytes begin a character without finishing it. */
function unfinishedLength(bytes: Uint8Array): number {
  for (let length = 1; length <= MAX_UNFINISHED_BYTES; length++) {
    const byte = bytes.at(-length) ?? 0;
    if (byte < 0x80 || byte > 0xf4) return 0;
    if (byte >= 0xc2) return length < (byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2) ? length : 0;
  }
  return 0;
}

function joined(start: readonly number[], rest: Uint8Array): Uint8Array {
  if (start.length === 0) return rest;
  const bytes = new Uint8Array(start.length + rest.length);
  bytes.set(start);
  bytes.set(rest, start.length);
  return bytes;
}

/** The records to store, and the bytes that then wait. Nothing can finish those of a stream that closes. */
export function wholeCharacters(
  waiting: readonly number[],
  records: readonly Piece[],
  closes: boolean,
): { pieces: Piece[]; unfinished: readonly number[] } {
  const pieces: Piece[] = [];
  let unfinished = waiting;
  for (const record of records) {
    const bytes = joined(unfinished, record.bytes.subarray(0, -1));
    const end = bytes.length - unfinishedLength(bytes);
    if (unfinished.length === 0 && end === bytes.length) pieces.push(record);
    else if (end > 0) pieces.push(bytesPiece(bytes.subarray(0, end)));
    unfinished = [...bytes.subarray(end)];
  }
  if (!closes || unfinished.length === 0) return { pieces, unfinished };
  return { pieces: [...pieces, bytesPiece(Uint8Array.from(unfinished))], unfinished: [] };
}
