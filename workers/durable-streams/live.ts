/** Reads that wait. Both kinds use a reader's socket, so the object may hibernate meanwhile. */
import { controlEvent, type Slice, type StreamLogClient } from "../../durable-objects/stream-log/client.ts";
import { STREAM_PING_INTERVAL_MS } from "../../shared/limits.ts";
import { encodingOf } from "../../shared/stream-offset.ts";
import type { AppContext } from "../http/context.ts";
import { Feed } from "../streams/feed.ts";
import { respondWith, subscribeReader } from "../streams/sse.ts";
import { SseSource } from "../streams/sse-source.ts";

/** Resolves when the stream has a record at `seq`, has ended or is gone, or when the time is up. */
export async function awaitRecord(
  c: AppContext,
  log: StreamLogClient,
  seq: number,
  ms: number,
): Promise<void> {
  const { socket, memory } = await subscribeReader(log);
  const { promise, resolve } = Promise.withResolvers<void>();
  const done = (): void => resolve();
  const listener = { records: done, caughtUp: (): void => {}, ended: done, broken: done };
  const feed = new Feed(log, socket, { fromSeq: seq, endSeq: seq + 1, format: "signal" }, memory, listener);
  const timer = setTimeout(done, ms);
  const renewal = setInterval(() => memory.renew(), STREAM_PING_INTERVAL_MS);
  c.req.raw.signal.addEventListener("abort", done);
  feed.want();
  await promise;
  clearTimeout(timer);
  clearInterval(renewal);
  feed.close();
  memory.release();
}

export async function serveEvents(
  c: AppContext,
  log: StreamLogClient,
  { stream, fromSeq }: Slice,
  cursor: string,
): Promise<Response> {
  const { socket, memory, nextSeq } = await subscribeReader(log);
  const control = { encoding: encodingOf(stream.contentType), lineage: stream.lineage, cursor };
  const isAtTail = fromSeq >= nextSeq;
  const hasEnded = stream.isClosed;
  const opening = isAtTail ? controlEvent(control, fromSeq, { isAtTail, hasEnded }) : ": connected\n\n";
  // With an end that is already reached, the object adds nothing to the opening.
  const range = {
    fromSeq,
    endSeq: isAtTail && hasEnded ? fromSeq : undefined,
    format: "slices",
    control,
  } as const;
  const lifetimeMs = c.var.settings.STREAM_RESPONSE_LIFETIME;
  const source = new SseSource(log, socket, range, { opening, idleTimeoutMs: Infinity, lifetimeMs, memory });
  return respondWith(c, source, {
    "content-type": "text/event-stream",
    "cache-control": "private, no-cache, no-store, no-transform",
    ...(control.encoding === "base64" && { "stream-sse-data-encoding": "base64" }),
  });
}
