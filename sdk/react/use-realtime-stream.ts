import type { RealtimeDefinedStream } from "../streams/index.ts";
import { streamPath } from "../streams/output.ts";
import { readRecords } from "../streams/reader.ts";
import { type Feed, type FeedControls, type FeedOptions, useFeed, useLatest } from "./use-feed.ts";

export interface StreamPart<Chunk> {
  id: string;
  chunk: Chunk;
  timestamp: number;
}

export interface UseRealtimeStreamOptions<Chunk> extends FeedOptions {
  /** Seconds without a chunk after which reading ends. Defaults to 60. */
  timeoutInSeconds?: number;
  /** Where to start, strongest first: after an id that the hook returned earlier, at an index, or at one end. */
  lastEventId?: string | number;
  startIndex?: number;
  from?: "beginning" | "latest";
  /** Keeps only this many of the newest chunks in `parts`. */
  maxParts?: number;
  /** Called once for each chunk, as it arrives. */
  onData?(chunk: Chunk): void;
  /** Called with the new chunks of each render. */
  onParts?(parts: StreamPart<Chunk>[]): void;
}

interface StreamView<Chunk> {
  parts: Chunk[];
  lastEventId: string | undefined;
}

export type UseRealtimeStreamResult<Chunk> = StreamView<Chunk> & FeedControls;

function streamFeed<Chunk>(
  runId: string,
  key: string,
  start: UseRealtimeStreamOptions<Chunk>,
  latest: { current: UseRealtimeStreamOptions<Chunk> },
): Feed<StreamView<Chunk>> {
  let lastEventId =
    start.lastEventId?.toString() ?? (start.startIndex ? `${start.startIndex - 1}` : undefined);
  const from = start.startIndex === undefined ? start.from : undefined;
  let parts: Chunk[] = [];
  let unshown: StreamPart<Chunk>[] = [];
  return {
    async follow(clientConfig, signal, changed) {
      const records = readRecords<Chunk>({
        path: streamPath(runId, key),
        lastEventId,
        from,
        timeoutInSeconds: latest.current.timeoutInSeconds,
        clientConfig,
        refreshToken: clientConfig.refreshAccessToken,
        signal,
      });
      for await (const record of records) {
        if (signal.aborted) return;
        const chunk = record.data;
        lastEventId = `${record.seq}`;
        unshown.push({ id: lastEventId, chunk, timestamp: record.timestamp });
        changed();
        latest.current.onData?.(chunk);
      }
    },
    view() {
      if (unshown.length > 0) {
        parts = parts.concat(unshown.map((part) => part.chunk));
        parts.splice(0, parts.length - (latest.current.maxParts ?? Infinity));
      }
      return { parts, lastEventId };
    },
    shown() {
      const fresh = unshown;
      unshown = [];
      if (fresh.length > 0) latest.current.onParts?.(fresh);
    },
  };
}

/** The chunks of a run's output stream so far: a defined stream, one named by key, or the default one. */
export function useRealtimeStream<Chunk>(
  stream: RealtimeDefinedStream<Chunk>,
  runId: string | undefined,
  options?: UseRealtimeStreamOptions<Chunk>,
): UseRealtimeStreamResult<Chunk>;
export function useRealtimeStream<Chunk>(
  runId: string | undefined,
  key: string,
  options?: UseRealtimeStreamOptions<Chunk>,
): UseRealtimeStreamResult<Chunk>;
export function useRealtimeStream<Chunk>(
  runId: string | undefined,
  options?: UseRealtimeStreamOptions<Chunk>,
): UseRealtimeStreamResult<Chunk>;
export function useRealtimeStream<Chunk>(
  first: { id: string } | string | undefined,
  second?: string | UseRealtimeStreamOptions<Chunk>,
  third?: UseRealtimeStreamOptions<Chunk>,
): UseRealtimeStreamResult<Chunk> {
  const secondText = typeof second === "string" ? second : undefined;
  const [runId, key = "default"] =
    typeof first === "object" && first ? [secondText, first.id] : [first, secondText];
  const options = (typeof second === "object" ? second : third) ?? {};
  const latest = useLatest(options);
  // `lastEventId` is left out, since callers store the one returned and pass it back on the next render.
  const subject = [runId, key, options.startIndex, options.from];
  return useFeed(subject, Boolean(runId), options, () => streamFeed(runId ?? "", key, options, latest));
}
