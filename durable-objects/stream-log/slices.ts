/** Any stream's records as the Durable Streams protocol reads them: as a JSON array, or as the bytes written. */
import { Failure } from "../../shared/failure.ts";
import { JSON_TYPE } from "../../shared/packets.ts";
import {
  type Encoding,
  encodingOf,
  formatOffset,
  MAX_LINEAGE,
  type Offset,
} from "../../shared/stream-offset.ts";
import { isCommand, openEnvelope } from "../../shared/stream-record.ts";
import type { ControlFields } from "./feed-protocol.ts";
import type { Description, Slice, SliceRequest } from "./standalone-types.ts";
import { NEWLINE, type Piece, textsOf, valuesPiece } from "./piece.ts";
import { FIRST_LINEAGE, type StreamStore } from "./store.ts";

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: false, ignoreBOM: true });
const [OPEN_ARRAY, COMMA, CLOSE_ARRAY] = encoder.encode("[,]") as unknown as [number, number, number];
const NOTHING = new Uint8Array(0);

/** Without a store, it is a run's or a session's stream that nothing has written. */
export function describe(store: StreamStore | undefined, isClosed: boolean): Description {
  const standalone = store?.state.standalone;
  return {
    id: standalone?.id ?? "",
    lineage: store?.lineage ?? FIRST_LINEAGE,
    contentType: standalone?.contentType ?? JSON_TYPE,
    ttlSeconds: standalone?.ttlSeconds,
    expiresAt: standalone?.expiresAt,
    firstSeq: store?.state.firstSeq ?? 0,
    nextSeq: store?.nextSeq ?? 0,
    isClosed,
    sizeBytes: store?.sizeBytes ?? 0,
    createdAt: store?.state.createdAt ?? 0,
  };
}

/** Throws unless the stream can be read from here. */
export function seqAt({ seq, lineage }: Offset, stream: Description, store?: StreamStore): number {
  if (lineage !== 0 && lineage !== stream.lineage && lineage <= MAX_LINEAGE) {
    if (!store || store.state.standalone || lineage > stream.lineage)
      throw new Failure(410, "The offset is of another stream, or of one that was deleted", { code: "gone" });
    // The protocol cannot take back what a reader has been given.
    if (store.firstWithdrawnAfter(lineage) < seq)
      throw new Failure(410, "Chunks before the offset were withdrawn; read again from -1", { code: "gone" });
  }
  if (seq > stream.nextSeq || lineage > MAX_LINEAGE)
    throw new Failure(400, "The offset is past the end of the stream", { code: "invalid_request" });
  if (seq < stream.firstSeq) throw new Failure(410, "The offset has been trimmed", { code: "gone" });
  return seq;
}

/** Commands and control records have none. */
function valueLines(piece: Piece): Uint8Array {
  if (!piece.headers) return piece.bytes;
  const [body = ""] = textsOf(piece);
  if (body === "" || isCommand({ body, headers: piece.headers })) return NOTHING;
  return valuesPiece([JSON.stringify(openEnvelope(body).data ?? null)]).bytes;
}

function join(parts: Uint8Array[], start: number): Uint8Array {
  const bytes = new Uint8Array(parts.reduce((sum, part) => sum + part.length, start));
  let at = start;
  for (const part of parts) {
    bytes.set(part, at);
    at += part.length;
  }
  return bytes;
}

function bodyOf(pieces: readonly Piece[], encoding: Encoding): Uint8Array {
  if (encoding !== "json") {
    const records = pieces.map(({ bytes }) => bytes.subarray(0, -1));
    return join(records, 0);
  }
  const body = join(pieces.map(valueLines), 1);
  if (body.length === 1) return NOTHING;
  for (let at = body.indexOf(NEWLINE); at !== -1; at = body.indexOf(NEWLINE, at)) body[at] = COMMA;
  body[0] = OPEN_ARRAY;
  body[body.length - 1] = CLOSE_ARRAY;
  return body;
}

export function readSlice(
  store: StreamStore | undefined,
  isClosed: boolean,
  { from, maxBytes }: SliceRequest,
): Slice {
  const stream = describe(store, isClosed);
  let fromSeq = from === "start" ? stream.firstSeq : stream.nextSeq;
  if (typeof from !== "string") fromSeq = seqAt(from, stream, store);
  const empty = { stream, fromSeq, nextSeq: fromSeq, body: NOTHING };
  const pieces = store && maxBytes > 0 ? store.read(fromSeq, Infinity, maxBytes, 0) : [];
  const last = pieces.at(-1);
  if (!last) return empty;
  const body = bodyOf(pieces, encodingOf(stream.contentType));
  if (body.length > maxBytes && pieces.length === 1 && last.count === 1)
    return { ...empty, neededBytes: body.length };
  return { ...empty, nextSeq: last.firstSeq + last.count, body };
}

export function controlEvent(
  { lineage, cursor }: ControlFields,
  seq: number,
  { isAtTail, hasEnded }: { isAtTail: boolean; hasEnded: boolean },
): string {
  const isOver = isAtTail && hasEnded;
  const control = {
    streamNextOffset: formatOffset({ seq, lineage }),
    streamCursor: isOver ? undefined : cursor,
    upToDate: isAtTail || undefined,
    streamClosed: isOver || undefined,
  };
  return `event: control\ndata:${JSON.stringify(control)}\n\n`;
}

function dataLines(body: Uint8Array, encoding: Encoding): string {
  if (encoding === "base64") return body.toBase64();
  const text = decoder.decode(body);
  // A reader drops one space from the start of each line.
  return encoding === "json" ? text : text.replace(/(?<=^|[\r\n]) /g, "  ").replace(/\r\n?|\n/g, "\ndata:");
}

/** A `data` event, if the pieces hold anything for a reader, and then the control event. */
export function renderSlice(pieces: readonly Piece[], encoding: Encoding, control: string): Uint8Array {
  const body = bodyOf(pieces, encoding);
  const data = body.length > 0 ? `event: data\ndata:${dataLines(body, encoding)}\n\n` : "";
  return encoder.encode(data + control);
}
