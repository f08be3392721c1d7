import type { Slice, SliceRequest, StreamLogClient } from "../../durable-objects/stream-log/client.ts";
import { SECOND } from "../../shared/durations.ts";
import { MAX_SLICE_BYTES, SMALL_BODY_BYTES } from "../../shared/limits.ts";
import { bodyMemory } from "../../shared/memory-budget.ts";
import { encodingOf, isUtf8Text } from "../../shared/stream-offset.ts";
import { holdBody } from "../http/body.ts";
import type { AppContext } from "../http/context.ts";
import { invalid } from "../streams/read-request.ts";
import { descriptionHeaders, positionHeaders, requireOffset } from "./headers.ts";
import { awaitRecord, serveEvents } from "./live.ts";

type Start = SliceRequest["from"];

/** The protocol counts cursors in intervals from this day. */
const CURSOR_EPOCH = Date.UTC(2024, 9, 9);
const CURSOR_INTERVAL_MS = 20 * SECOND;
/** What a read gets when the isolate has no room for a full slice. */
const SMALL_SLICE_BYTES = SMALL_BODY_BYTES / 4;

/** Always above the client's, so that no cache answers a poll with the one before it. */
function nextCursor(c: AppContext): string {
  const sent = c.req.query("cursor") ?? "";
  const interval = Math.floor((Date.now() - CURSOR_EPOCH) / CURSOR_INTERVAL_MS);
  return String(Math.max(interval, /^\d{1,15}$/.test(sent) ? Number(sent) + 1 : 0));
}

function startOf(c: AppContext, isLive: boolean): Start {
  const [offset, another] = new URL(c.req.url).searchParams.getAll("offset");
  if (another !== undefined) throw invalid("Send only one offset");
  if (offset === undefined && isLive) throw invalid("A live read needs an offset");
  if (offset === undefined || offset === "-1") return "start";
  return offset === "now" ? "tail" : requireOffset(offset, "offset");
}

/** Reads as much as the isolate has room for. Readers leave half of it to writers. */
async function readSlice(c: AppContext, log: StreamLogClient, from: Start): Promise<Slice> {
  const hasRoom = bodyMemory.freeBytes >= 5 * MAX_SLICE_BYTES;
  for (let maxBytes = hasRoom ? MAX_SLICE_BYTES : SMALL_SLICE_BYTES; ; ) {
    await holdBody(c, maxBytes);
    const slice = await log.slice({ from, maxBytes, renews: true });
    c.get("bodyLease")?.resize(Math.min(slice.body.length, maxBytes));
    if (slice.neededBytes === undefined) return slice;
    maxBytes = slice.neededBytes;
  }
}

function sliceHeaders({ stream, nextSeq }: Slice): Record<string, string> {
  const isAtTail = nextSeq >= stream.nextSeq;
  return {
    ...positionHeaders({ seq: nextSeq, lineage: stream.lineage }, isAtTail && stream.isClosed),
    ...(isAtTail && { "stream-up-to-date": "true" }),
  };
}

function sliceResponse(
  c: AppContext,
  slice: Slice,
  from: Start,
  more: Record<string, string> = {},
): Response {
  const { stream, fromSeq, nextSeq, body } = slice;
  const headers = { ...sliceHeaders(slice), ...more };
  if (from === "tail") headers["cache-control"] = "no-store";
  else {
    // A withdrawal changes the body without changing the range, and the other headers change with the tail.
    const place = nextSeq < stream.nextSeq ? "more" : stream.isClosed ? "closed" : "tail";
    const etag = `"${stream.id}:${fromSeq}:${nextSeq}:${body.length}:${place}"`;
    Object.assign(headers, { etag, "cache-control": "private, no-cache" });
    const known = c.req.header("if-none-match")?.split(",") ?? [];
    if (known.some((tag) => tag.trim().replace(/^W\//, "") === etag))
      return new Response(null, { status: 304, headers });
  }
  headers["content-type"] = stream.contentType;
  return new Response(body.length === 0 && encodingOf(stream.contentType) === "json" ? "[]" : body, {
    headers,
  });
}

async function longPoll(c: AppContext, log: StreamLogClient, from: Start): Promise<Response> {
  let slice = await readSlice(c, log, from);
  const { stream, fromSeq, nextSeq } = slice;
  if (nextSeq === fromSeq && !stream.isClosed) {
    const same = log.pinnedTo(stream.id);
    await awaitRecord(c, same, fromSeq, c.var.settings.STREAM_POLL_TIMEOUT);
    slice = await readSlice(c, same, { seq: fromSeq, lineage: stream.lineage });
  }
  const cursor = { "stream-cursor": nextCursor(c) };
  if (slice.nextSeq > fromSeq) return sliceResponse(c, slice, from, cursor);
  const headers = { ...sliceHeaders(slice), ...cursor, "cache-control": "no-store" };
  return new Response(null, { status: 204, headers });
}

/** Answers a GET or HEAD of any stream. The caller has checked access. */
export async function readStream(c: AppContext, log: StreamLogClient): Promise<Response> {
  if (c.req.method === "HEAD")
    return new Response(null, { headers: descriptionHeaders(await log.describe()) });
  const live = c.req.query("live");
  const from = startOf(c, live !== undefined);
  if (live === undefined) return sliceResponse(c, await readSlice(c, log, from), from);
  if (live === "long-poll") return longPoll(c, log, from);
  if (live !== "sse") throw invalid("live must be long-poll or sse");
  const start = await log.slice({ from, maxBytes: 0, renews: true });
  const { contentType } = start.stream;
  if (encodingOf(contentType) === "text" && !isUtf8Text(contentType))
    throw invalid("SSE carries only UTF-8, and this stream has another charset: use live=long-poll");
  return serveEvents(c, log.pinnedTo(start.stream.id), start, nextCursor(c));
}
