import { isInRanges, type SeqRange } from "../../shared/withdrawal.ts";
import { GivenChunks, type Withdrawal } from "../streams/given-chunks.ts";
import type { RealtimeDefinedStream } from "../streams/index.ts";
import { streamPath } from "../streams/paths.ts";
import { type ReadRecord, readRecords } from "../streams/reader.ts";
import { type Feed, type FeedControls, type FeedOptions, useFeed, useLatest } from "./use-feed.ts";

export interface StreamPart<Chunk> {
  id: string;
  chunk: Chunk;
  timestamp: number;
}

export interface UseRealtimeStreamOptions<Chunk> extends FeedOptions {
  /** Seconds without a chunk after which reading ends, with `timedOut`. Without it, it lasts as long as the run. */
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
  /** For chunks kept outside the hook, such as those that `onData` was given. `parts` needs no help. */
  onWithdraw?(withdrawal: Withdrawal): void;
}

interface StreamView<Chunk> {
  parts: Chunk[];
  lastEventId: string | undefined;
  /** Reading ended because `timeoutInSeconds` passed, so the run may have more to write. */
  timedOut: boolean;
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
  /** The sequence number of each of `parts`. */
  let seqs: number[] = [];
  let unshown: StreamPart<Chunk>[] = [];
  let timedOut = false;
  const given = new GivenChunks(Number(lastEventId || -1) + 1);

  function withdraw(ranges: SeqRange[]): void {
    const withdrawal = given.withdraw(ranges);
    if (!withdrawal) return;
    const isKept = seqs.map((seq) => !isInRanges(ranges, seq));
    parts = parts.filter((_, index) => isKept[index]);
    seqs = seqs.filter((_, index) => isKept[index]);
    unshown = unshown.filter(({ id }) => !isInRanges(ranges, Number(id)));
    latest.current.onWithdraw?.(withdrawal);
  }

  function add({ seq, data: chunk, timestamp }: ReadRecord<Chunk>): void {
    given.add(seq);
    unshown.push({ id: `${seq}`, chunk, timestamp });
    latest.current.onData?.(chunk);
  }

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
      for (let next = await records.next(); !signal.aborted; next = await records.next()) {
        if (next.done) {
          timedOut = next.value === "idle";
          return;
        }
        lastEventId = `${next.value.seq}`;
        changed();
        if (next.value.withdrawn) withdraw(next.value.withdrawn);
        else add(next.value);
      }
    },
    view() {
      if (unshown.length > 0) {
        parts = parts.concat(unshown.map((part) => part.chunk));
        seqs = seqs.concat(unshown.map((part) => Number(part.id)));
        const excess = parts.length - (latest.current.maxParts ?? Infinity);
        parts.splice(0, excess);
        seqs.splice(0, excess);
      }
      return { parts, lastEventId, timedOut };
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
