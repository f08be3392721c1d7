/** Turns the body of a write into records. */
import { bytesPiece, NEWLINE, type Piece } from "../../durable-objects/stream-log/client.ts";
import { MAX_RECORD_BYTES } from "../../shared/limits.ts";
import { encodingOf } from "../../shared/stream-offset.ts";
import { recordTooLarge, VALUE_OVERHEAD_BYTES } from "../../shared/stream-record.ts";
import { invalid } from "../streams/read-request.ts";

const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

const code = (character: string): number => character.charCodeAt(0);
const SPACE = code(" ");
const QUOTE = code('"');
const BACKSLASH = code("\\");
const COMMA = code(",");
const OPEN_ARRAY = code("[");
const CLOSE_ARRAY = code("]");
const OPEN_OBJECT = code("{");
const CLOSE_OBJECT = code("}");

/** A line for each element of an array, or for any other value. It copies bytes, so numbers keep every digit. */
function messagesOf(body: Uint8Array): Piece[] {
  let isArray: boolean;
  try {
    isArray = Array.isArray(JSON.parse(decoder.decode(body)));
  } catch {
    throw invalid("The request body is not valid JSON");
  }
  const start = isArray ? body.indexOf(OPEN_ARRAY) + 1 : 0;
  const end = isArray ? body.lastIndexOf(CLOSE_ARRAY) : body.length;
  const lines = new Uint8Array(end - start + 1);
  let size = 0;
  let lineStart = 0;
  let count = 0;
  const endLine = (): void => {
    const storedBytes = size - lineStart + VALUE_OVERHEAD_BYTES;
    if (storedBytes > MAX_RECORD_BYTES) throw recordTooLarge(storedBytes);
    lines[size++] = NEWLINE;
    lineStart = size;
    count++;
  };
  for (let at = start, depth = 0, isInString = false; at < end; at++) {
    const byte = body[at] as number;
    if (isInString) {
      lines[size++] = byte;
      if (byte === BACKSLASH) lines[size++] = body[++at] as number;
      else if (byte === QUOTE) isInString = false;
    } else if (byte === COMMA && depth === 0) endLine();
    else if (byte > SPACE) {
      lines[size++] = byte;
      if (byte === QUOTE) isInString = true;
      else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) depth++;
      else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) depth--;
    }
  }
  if (size === 0) return [];
  endLine();
  return [{ bytes: lines.subarray(0, size), count }];
}

const MAX_CONTINUATION_BYTES = 3;

/** A body larger than a record makes several. Each may be read alone, so no cut falls inside a UTF-8 character. */
function recordsOf(body: Uint8Array): Piece[] {
  const pieces: Piece[] = [];
  for (let start = 0; start < body.length; ) {
    let end = start + MAX_RECORD_BYTES;
    for (let back = 0; back < MAX_CONTINUATION_BYTES && ((body[end] ?? 0) & 0xc0) === 0x80; back++) end--;
    pieces.push(bytesPiece(body.subarray(start, end)));
    start = end;
  }
  return pieces;
}

export function piecesOf(body: Uint8Array, contentType = ""): Piece[] {
  if (body.length === 0) return [];
  return encodingOf(contentType) === "json" ? messagesOf(body) : recordsOf(body);
}
