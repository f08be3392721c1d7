/** A block is one SQLite row: records that were committed together, packed. */
import type { RecordHeaders } from "../../shared/stream-record.ts";
import { type Piece, type StoredPiece, splitPiece } from "./piece.ts";

export interface Block {
  count: number;
  /** The bytes of its pieces, end to end. */
  data: ArrayBuffer;
  /** The JSON of a `Layout`, or null if the block holds only values. */
  layout: string | null;
}

type Layout = [sizeBytes: number, count: number, headers?: RecordHeaders][];

// A read loads whole blocks, so these bound the cost of resuming in the middle of one.
export const MAX_BLOCK_BYTES = 128 * 1024;
export const MAX_BLOCK_RECORDS = 1000;

export function headerLength({ headers }: Piece): number {
  return headers?.length ? JSON.stringify(headers).length : 0;
}

/** A record larger than a block gets a row to itself. */
export function* packBlocks(pieces: readonly Piece[]): Generator<Block> {
  let held: Piece[] = [];
  let count = 0;
  let size = 0;
  for (const piece of pieces) {
    const headerSize = headerLength(piece);
    for (let rest = piece; rest.count > 0; ) {
      let [head, tail] = splitPiece(rest, MAX_BLOCK_RECORDS - count, MAX_BLOCK_BYTES - size - headerSize);
      if (count === 0 && head.count === 0) [head, tail] = splitPiece(rest, 1);
      if (head.count > 0) {
        held.push(head);
        count += head.count;
        size += head.bytes.length + headerSize;
      }
      if (tail.count > 0) {
        yield pack(held, count);
        [held, count, size] = [[], 0, 0];
      }
      rest = tail;
    }
  }
  if (count > 0) yield pack(held, count);
}

function pack(pieces: readonly Piece[], count: number): Block {
  const data = new Uint8Array(pieces.reduce((sum, piece) => sum + piece.bytes.length, 0));
  let offset = 0;
  for (const { bytes } of pieces) {
    data.set(bytes, offset);
    offset += bytes.length;
  }
  if (pieces.every((piece) => !piece.headers)) return { count, data: data.buffer, layout: null };
  const layout: Layout = pieces.map(({ bytes, count, headers }) =>
    headers ? [bytes.length, count, headers] : [bytes.length, count],
  );
  return { count, data: data.buffer, layout: JSON.stringify(layout) };
}

export function unpackBlock(
  { count, data, layout }: Block,
  lastSeq: number,
  timestamp: number,
): StoredPiece[] {
  const shapes: Layout = layout === null ? [[data.byteLength, count]] : (JSON.parse(layout) as Layout);
  let offset = 0;
  let firstSeq = lastSeq + 1 - count;
  return shapes.map(([sizeBytes, count, headers]) => {
    const piece = { bytes: new Uint8Array(data, offset, sizeBytes), count, headers, firstSeq, timestamp };
    offset += sizeBytes;
    firstSeq += count;
    return piece;
  });
}
