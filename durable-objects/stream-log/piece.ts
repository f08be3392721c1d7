/** Records are held as the bytes that arrived, since making a string of each would cost more than storing it. */
import type { AttemptRef } from "../../shared/runner-protocol.ts";
import {
  derivedEnvelope,
  type RecordContent,
  type RecordHeaders,
  type StreamRecord,
} from "../../shared/stream-record.ts";

export const NEWLINE = 0x0a;

export interface Owner extends AttemptRef {
  scope: string;
}

/** Values, each a line of JSON whose envelope is derived when it is read; or one prebuilt record. */
export interface Piece {
  /** The UTF-8 of each value, or of the record's body, followed by a newline. */
  bytes: Uint8Array;
  count: number;
  /** Present exactly when the piece is a prebuilt record. */
  headers?: RecordHeaders;
  /** Set only on its way into the store, which keeps owners in `stretches.ts`. */
  owner?: Owner;
}

export interface StoredPiece extends Piece {
  firstSeq: number;
  timestamp: number;
}

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: false, ignoreBOM: true });

export function valuesPiece(lines: readonly string[]): Piece {
  return { bytes: encoder.encode(`${lines.join("\n")}\n`), count: lines.length };
}

export function recordPiece({ body, headers = [] }: RecordContent): Piece {
  return { bytes: encoder.encode(`${body}\n`), count: 1, headers };
}

/** One record of any bytes, as a standalone stream that is not JSON holds. */
export function bytesPiece(content: Uint8Array): Piece {
  const bytes = new Uint8Array(content.length + 1);
  bytes.set(content);
  bytes[content.length] = NEWLINE;
  return { bytes, count: 1, headers: [] };
}

/** The first records of a piece, as many as fit both bounds, and the rest. Either may be empty. */
export function splitPiece(piece: Piece, maxCount: number, maxBytes = Infinity): [head: Piece, rest: Piece] {
  const { bytes, count, headers } = piece;
  let taken = 0;
  let end = 0;
  if (count <= maxCount && bytes.length <= maxBytes) [taken, end] = [count, bytes.length];
  else if (!headers) {
    for (; taken < Math.min(count, maxCount); taken++) {
      const next = bytes.indexOf(NEWLINE, end) + 1;
      if (next > maxBytes) break;
      end = next;
    }
  }
  return [
    { bytes: bytes.subarray(0, end), count: taken, headers },
    { bytes: bytes.subarray(end), count: count - taken, headers },
  ];
}

/** The JSON of each value, or the record's body. */
export function textsOf({ bytes, headers }: Piece): string[] {
  const text = decoder.decode(bytes.subarray(0, -1));
  return headers ? [text] : text.split("\n");
}

export function recordsOf(piece: StoredPiece): StreamRecord[] {
  const { firstSeq, timestamp, headers } = piece;
  return textsOf(piece).map((text, index) => {
    const seq = firstSeq + index;
    const body = headers ? text : derivedEnvelope(text, seq);
    return headers?.length ? { seq, timestamp, body, headers } : { seq, timestamp, body };
  });
}
