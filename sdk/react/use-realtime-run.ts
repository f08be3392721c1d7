import type { SkippableColumn } from "../../shared/run-row.ts";
import { type RunEvent, withRunStreams } from "../client/run-streams.ts";
import type { RealtimeRun } from "../client/run-types.ts";
import { runUpdates } from "../client/subscription.ts";
import type { AnyTask } from "../core/task-types.ts";
import { GivenChunks } from "../streams/given-chunks.ts";
import { type Feed, type FeedControls, type FeedOptions, useFeed, useLatest } from "./use-feed.ts";

export interface UseRealtimeRunOptions<Task extends AnyTask = AnyTask> extends FeedOptions {
  skipColumns?: SkippableColumn[];
  /** Set it to false to see changes made after the run's end, such as a child's to its metadata. */
  stopOnCompletion?: boolean;
  /** Called once: when the run has ended and its streams are read, or when the subscription fails. */
  onComplete?(run: RealtimeRun<Task>, error?: Error): void;
}

export type UseRealtimeRunResult<Task extends AnyTask> = {
  run: RealtimeRun<Task> | undefined;
} & FeedControls;

/** A stream is absent until its first chunk. */
export type StreamChunks<Streams> = { [Key in keyof Streams]?: Streams[Key][] };

interface RunView {
  run: RealtimeRun | undefined;
  streams: Record<string, unknown[]>;
}

interface StreamState {
  chunks: unknown[];
  given: GivenChunks;
  /** The copy of `chunks` that React has, until they change. */
  shown?: unknown[];
  lastSeq?: number;
}

type Latest = { current: UseRealtimeRunOptions };

function runFeed(runId: string, readsStreams: boolean, latest: Latest): Feed<RunView> {
  let run: RealtimeRun | undefined;
  let isReported = false;
  const streams = new Map<string, StreamState>();

  function report(error?: Error): void {
    if (isReported || !run) return;
    isReported = true;
    latest.current.onComplete?.(run, error);
  }

  function record(event: RunEvent): void {
    if (event.key === undefined) {
      run = event.run;
      return;
    }
    const stream: StreamState = streams.get(event.key) ?? { chunks: [], given: new GivenChunks() };
    streams.set(event.key, stream);
    if (event.withdrawn) stream.given.withdraw(event.withdrawn)?.removeFrom(stream.chunks);
    else {
      stream.given.add(event.seq);
      stream.chunks.push(event.chunk);
    }
    stream.shown = undefined;
    stream.lastSeq = event.seq;
  }

  return {
    async follow(client, signal, changed) {
      const { skipColumns, stopOnCompletion = true } = latest.current;
      const updates = runUpdates({ runId, skipColumns }, client, signal, stopOnCompletion);
      const lastSeqOf = (key: string): number | undefined => streams.get(key)?.lastSeq;
      for await (const item of readsStreams ? withRunStreams(updates, client, signal, lastSeqOf) : updates) {
        if (signal.aborted) return;
        record("run" in item ? item : { run: item });
        changed();
      }
    },
    view() {
      const shown = Array.from(
        streams,
        ([key, stream]) => [key, (stream.shown ??= [...stream.chunks])] as const,
      );
      return { run, streams: Object.fromEntries(shown) };
    },
    shown() {
      if (run?.isCompleted && latest.current.stopOnCompletion === false) report();
    },
    ended: report,
  };
}

function useRunFeed(
  runId: string | undefined,
  readsStreams: boolean,
  options: UseRealtimeRunOptions,
): RunView & FeedControls {
  const latest = useLatest(options);
  const subject = [runId, options.skipColumns, options.stopOnCompletion];
  return useFeed(subject, Boolean(runId), options, () => runFeed(runId ?? "", readsStreams, latest));
}

/** A run, kept up to date. */
export function useRealtimeRun<Task extends AnyTask = AnyTask>(
  runId?: string,
  options: UseRealtimeRunOptions<Task> = {},
): UseRealtimeRunResult<Task> {
  const { run, error, stop } = useRunFeed(runId, false, options as UseRealtimeRunOptions);
  return { run: run as RealtimeRun<Task> | undefined, error, stop };
}

/** A run, kept up to date, and the chunks of each of its output streams. */
export function useRealtimeRunWithStreams<Task extends AnyTask = AnyTask, Streams = Record<string, unknown>>(
  runId?: string,
  options: UseRealtimeRunOptions<Task> = {},
): UseRealtimeRunResult<Task> & { streams: StreamChunks<Streams> } {
  const { run, streams, error, stop } = useRunFeed(runId, true, options as UseRealtimeRunOptions);
  return {
    run: run as RealtimeRun<Task> | undefined,
    streams: streams as StreamChunks<Streams>,
    error,
    stop,
  };
}
