/** Records as SSE. The object renders them, once for all the readers at one cursor. */
import { derivedEnvelope, isCommand, openEnvelope } from "../../shared/stream-record.ts";
import { isWithdrawalNotice } from "../../shared/withdrawal.ts";
import { ByteWriter, fragmentOf } from "./byte-writer.ts";
import { type StoredPiece, textsOf } from "./piece.ts";

/** A client's cursor moves only at the end of an event, so small events make progress over a poor link. */
const EVENT_BYTES = 16 * 1024;
/** More than the text around any one record, its event's opening and closing included. */
const MAX_FRAMING_BYTES = 256;

const encoder = new TextEncoder();

// What surrounds a value once its derived envelope is itself a JSON string.
const [bodyOpening = "", beforeId = "", bodyClosing = ""] = JSON.stringify(derivedEnvelope("|", 0)).split(
  /\||0+/,
);
const BEFORE_ID = fragmentOf(beforeId);
const ID_DIGITS = 6;
const AFTER_ID = fragmentOf(`${bodyClosing}}`);
const FIRST_RECORD = fragmentOf('event: batch\ndata: {"records":[{"seq_num":');
const NEXT_RECORD = fragmentOf(',{"seq_num":');
const EVENT_END = fragmentOf("\n\n");

/** Shared, since rendering never waits. It grows to the size of a grant and one record at most. */
const output = new ByteWriter();

function prebuiltFields(piece: StoredPiece): Uint8Array {
  const headers = piece.headers?.length ? `,"headers":${JSON.stringify(piece.headers)}` : "";
  return encoder.encode(`${JSON.stringify(textsOf(piece)[0])}${headers}}`);
}

/**
 * `batch` events, in the framing that Trigger.dev's clients call v2. It works on bytes, to make no
 * garbage for each record. The result is valid until the next call.
 */
export function renderBatches(
  pieces: readonly StoredPiece[],
  tail: { seq_num: number; timestamp: number },
): Uint8Array {
  const beforeEventId = fragmentOf(`],"tail":${JSON.stringify(tail)}}\nid: `);
  const closeEvent = (lastSeq: number): number => {
    output.fragment(beforeEventId);
    output.decimal(lastSeq);
    output.fragment(EVENT_END);
    return output.length;
  };
  output.length = 0;
  let eventStart = 0;
  let seq = 0;
  for (const piece of pieces) {
    const { bytes, count, firstSeq, timestamp } = piece;
    const prebuilt = piece.headers && prebuiltFields(piece);
    const afterSeq = fragmentOf(`,"timestamp":${timestamp},"body":${prebuilt ? "" : bodyOpening}`);
    const lines = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let lineStart = 0;
    output.reserve((prebuilt?.length ?? 2 * bytes.length) + count * MAX_FRAMING_BYTES);
    for (seq = firstSeq; seq < firstSeq + count; seq++) {
      output.fragment(output.length === eventStart ? FIRST_RECORD : NEXT_RECORD);
      output.decimal(seq);
      output.fragment(afterSeq);
      if (prebuilt) output.bytes(prebuilt);
      else {
        lineStart = output.escapedLine(lines, lineStart);
        output.fragment(BEFORE_ID);
        output.digits(seq, 36, ID_DIGITS);
        output.fragment(AFTER_ID);
      }
      if (output.length - eventStart >= EVENT_BYTES) eventStart = closeEvent(seq);
    }
  }
  if (output.length > eventStart) closeEvent(seq - 1);
  return output.written;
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
  if (isWithdrawalNotice({ body: text, headers })) return `event: withdraw\ndata: ${text}\n`;
  if (isCommand({ body: text, headers })) return "";
  if (text === "") return `event: control\ndata: ${JSON.stringify(headers)}\n`;
  return `data: ${JSON.stringify(openEnvelope(text).data ?? null)}\n`;
}
