import type { StreamLogClient, Subscription } from "../../durable-objects/stream-log/client.ts";
import { SECOND } from "../../shared/durations.ts";
import { DEFAULT_READ_TIMEOUT_SECONDS } from "../../shared/limits.ts";
import { START_SEQ_HEADER } from "../../shared/stream-record.ts";
import { hasFirstStreamsProtocol } from "../http/client-release.ts";
import type { AppContext } from "../http/context.ts";
import type { FeedRange } from "./feed.ts";
import { parseReadRequest } from "./read-request.ts";
import { ReaderMemory } from "./reader-memory.ts";
import { SseSource } from "./sse-source.ts";

export interface SseOptions {
  /** End cleanly before this record, such as the tail that `peek` gave, rather than wait for more. */
  endAtSeq?: number;
  /** The stream ends with a run, so a reader that names no timeout gets none. */
  waitsForRun?: boolean;
  headers?: Record<string, string>;
}

const EVENT_SOURCE_RETRY_MS = 250;

/** Gives an `EventSource` a cursor before its first record, so that a read from `latest` resumes with no gap. */
function openingText({ format, fromSeq }: FeedRange, isFromLatest: boolean): string {
  if (format === "batches") return ": connected\n\n";
  return `retry: ${EVENT_SOURCE_RETRY_MS}\n${isFromLatest ? `id: ${fromSeq - 1}\n` : ""}\n`;
}

/** Takes one of the isolate's places for readers, which the caller must release. */
export async function subscribeReader(
  log: StreamLogClient,
): Promise<Subscription & { memory: ReaderMemory }> {
  const memory = new ReaderMemory();
  try {
    return { ...(await log.subscribe()), memory };
  } catch (error) {
    memory.release();
    throw error;
  }
}

export function respondWith(c: AppContext, source: SseSource, headers: Record<string, string>): Response {
  const { signal } = c.req.raw;
  if (signal.aborted) {
    source.cancel();
    return new Response(null, { headers });
  }
  signal.addEventListener("abort", () => source.cancel());
  return new Response(new ReadableStream(source, { highWaterMark: 1 }), { headers });
}

/** Answers a read of any stream with SSE. The caller has checked access. */
export async function serveStream(
  c: AppContext,
  log: StreamLogClient,
  { endAtSeq, waitsForRun, headers }: SseOptions = {},
): Promise<Response> {
  const { from, idleTimeoutMs, format } = parseReadRequest(c);
  const { socket, memory, firstSeq, nextSeq, hasEnded } = await subscribeReader(log);
  const range = { fromSeq: from === "latest" ? nextSeq : from, endSeq: endAtSeq, format };
  const responseHeaders = {
    "content-type": "text/event-stream",
    "cache-control": "no-store, no-transform",
    "x-stream-version": "v2",
    [START_SEQ_HEADER]: String(range.fromSeq),
    ...headers,
  };

  const hasNothingLeft = Math.max(range.fromSeq, firstSeq) >= (endAtSeq ?? (hasEnded ? nextSeq : Infinity));
  const canResume = !hasFirstStreamsProtocol(c);
  const isOver = canResume && format === "events" && hasNothingLeft;
  if (isOver || c.req.method === "HEAD") {
    socket.accept();
    socket.close(1000);
    memory.release();
    return new Response(null, { status: isOver ? 204 : 200, headers: responseHeaders });
  }

  const source = new SseSource(log, socket, range, {
    opening: openingText(range, from === "latest"),
    idleTimeoutMs: idleTimeoutMs ?? (waitsForRun ? Infinity : DEFAULT_READ_TIMEOUT_SECONDS * SECOND),
    lifetimeMs: c.var.settings.STREAM_RESPONSE_LIFETIME,
    memory,
    canResume,
  });
  return respondWith(c, source, responseHeaders);
}
