/** Records as SSE. The object renders them, once for all the readers at one cursor. */
import { derivedEnvelope, isCommand, openEnvelope } from "../../shared/stream-record.ts";
import { NEWLINE, type StoredPiece, textsOf } from "./piece.ts";

/** A client's cursor moves only at the end of an event, so small events make progress over a poor link. */
const EVENT_BYTES = 16 * 1024;
/** More than the text around any one record, its event's opening and closing included. */
const MAX_FRAMING_BYTES = 256;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const TAB = 0x09;
const LETTER_T = 0x74;

const encoder = new TextEncoder();
const DIGITS = encoder.encode("0123456789abcdefghijklmnopqrstuvwxyz");

// What surrounds a value once its derived envelope is itself a JSON string.
const [BODY_OPENING = "", BEFORE_ID = "", BODY_CLOSING = ""] = JSON.stringify(derivedEnvelope("|", 0)).split(
  /\||0+/,
);
const ID_DIGITS = 6;

/** Shared, since rendering never waits. It grows to the size of a grant and one record at most. */
let output = new Uint8Array(64 * 1024);

function reserve(usedBytes: number, moreBytes: number): void {
  if (usedBytes + moreBytes <= output.length) return;
  const grown = new Uint8Array(usedBytes + moreBytes + 64 * 1024);
  grown.set(output.subarray(0, usedBytes));
  output = grown;
}

// Each of these writes to the output at an index, and returns the index after what it wrote.

function writeAscii(start: number, text: string): number {
  const target = output;
  for (let index = 0; index < text.length; index++) target[start + index] = text.charCodeAt(index);
  return start + text.length;
}

function writeBytes(start: number, bytes: Uint8Array): number {
  output.set(bytes, start);
  return start + bytes.length;
}

function writeDigits(start: number, value: number, radix: number, width: number): number {
  const target = output;
  for (let index = width - 1, rest = value; index >= 0; index--) {
    const higher = Math.floor(rest / radix);
    target[start + index] = DIGITS[rest - higher * radix] as number;
    rest = higher;
  }
  return start + width;
}

function writeDecimal(start: number, value: number): number {
  let width = 1;
  for (let bound = 10; value >= bound; bound *= 10) width++;
  return writeDigits(start, value, 10, width);
}

/** The only characters in a line of JSON that a JSON string must escape are these three. */
function writeEscaped(start: number, bytes: Uint8Array, cursor: { at: number }): number {
  const target = output;
  let end = start;
  let at = cursor.at;
  for (let byte = bytes[at++] as number; byte !== NEWLINE; byte = bytes[at++] as number) {
    if (byte === QUOTE || byte === BACKSLASH || byte === TAB) {
      target[end++] = BACKSLASH;
      target[end++] = byte === TAB ? LETTER_T : byte;
    } else target[end++] = byte;
  }
  cursor.at = at;
  return end;
}

function prebuiltFields(piece: StoredPiece): Uint8Array {
  const headers = piece.headers?.length ? `,"headers":${JSON.stringify(piece.headers)}` : "";
  return encoder.encode(JSON.stringify(textsOf(piece)[0]) + headers);
}

/**
 * `batch` events, in the framing that Trigger.dev's clients call v2. It works on bytes, to make no
 * garbage for each record. The result is valid until the next call.
 */
export function renderBatches(
  pieces: readonly StoredPiece[],
  tail: { seq_num: number; timestamp: number },
): Uint8Array {
  const closeEvent = (start: number, lastSeq: number): number =>
    writeAscii(
      start,
      `],"tail":{"seq_num":${tail.seq_num},"timestamp":${tail.timestamp}}}\nid: ${lastSeq}\n\n`,
    );
  let end = 0;
  let eventStart = 0;
  let seq = 0;
  for (const piece of pieces) {
    const { bytes, count, firstSeq, timestamp } = piece;
    const prebuilt = piece.headers && prebuiltFields(piece);
    const afterSeq = encoder.encode(`,"timestamp":${timestamp},"body":${prebuilt ? "" : BODY_OPENING}`);
    const cursor = { at: 0 };
    reserve(end, (prebuilt?.length ?? 2 * bytes.length) + count * MAX_FRAMING_BYTES);
    for (seq = firstSeq; seq < firstSeq + count; seq++) {
      end = writeAscii(
        end,
        end === eventStart ? 'event: batch\ndata: {"records":[{"seq_num":' : ',{"seq_num":',
      );
      end = writeBytes(writeDecimal(end, seq), afterSeq);
      if (prebuilt) end = writeBytes(end, prebuilt);
      else {
        end = writeAscii(writeEscaped(end, bytes, cursor), BEFORE_ID);
        end = writeAscii(writeDigits(end, seq, 36, ID_DIGITS), BODY_CLOSING);
      }
      end = writeAscii(end, "}");
      if (end - eventStart >= EVENT_BYTES) eventStart = end = closeEvent(end, seq);
    }
  }
  if (end > eventStart) end = closeEvent(end, seq - 1);
  return output.subarray(0, end);
}

/** One event for each record, for a plain `EventSource`. */
export function renderEvents(pieces: readonly StoredPiece[]): Uint8Array {
  let events = "";
  for (const piece of pieces) {
    let seq = piece.firstSeq;
    for (const text of textsOf(piece)) events += `id: ${seq++}\n${eventFields(text, piece)}\n`;
  }
  return encoder.encode(events);
}

function eventFields(text: string, { headers }: StoredPiece): string {
  if (!headers) return `data: ${text}\n`;
  if (isCommand({ body: text, headers })) return "";
  if (text === "") return `event: control\ndata: ${JSON.stringify(headers)}\n`;
  return `data: ${JSON.stringify(openEnvelope(text).data ?? null)}\n`;
}
