import type { ClientOptions } from "../core/client-options.ts";
import { resolveClient } from "../core/config.ts";
import { type FeedSubject, followRuns } from "./run-feed.ts";
import { withRunStreams } from "./run-streams.ts";
import type { RealtimeRun } from "./run-types.ts";

export type RunOrChunk<Run, Streams> =
  | { type: "run"; run: Run }
  | { [Key in keyof Streams]: { type: Key; chunk: Streams[Key]; run: Run } }[keyof Streams];

/** Iterate it for each run's state now and after each change. Changes in quick succession may arrive as one. */
export interface RunSubscription<Run> extends AsyncIterable<Run> {
  /** The same updates, mixed with the chunks of the runs' output streams. */
  withStreams<Streams = Record<string, unknown>>(): AsyncIterable<RunOrChunk<Run, Streams>>;
  /** Ends the iteration without an error. */
  unsubscribe(): void;
}

export async function* runUpdates(
  subject: FeedSubject,
  client: ClientOptions,
  signal: AbortSignal,
  stopOnCompletion: boolean,
): AsyncGenerator<RealtimeRun, void> {
  for await (const page of followRuns(subject, client, signal)) {
    for (const run of page) {
      yield run;
      if (stopOnCompletion && run.isCompleted) return;
    }
  }
}

export function subscribe<Run>(
  subject: FeedSubject,
  options: { signal?: AbortSignal; stopOnCompletion?: boolean } = {},
): RunSubscription<Run> {
  // Taken now, since the iteration may happen outside the scope that chose the credential.
  const client = resolveClient();
  const unsubscribed = new AbortController();

  async function* untilStopped<T>(read: (signal: AbortSignal) => AsyncIterable<T>): AsyncGenerator<T, void> {
    const left = new AbortController();
    const signal = AbortSignal.any([
      unsubscribed.signal,
      left.signal,
      ...(options.signal ? [options.signal] : []),
    ]);
    try {
      for await (const item of read(signal)) {
        if (signal.aborted) return;
        yield item;
      }
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      left.abort();
    }
  }

  const updates = (signal: AbortSignal): AsyncIterable<RealtimeRun> =>
    runUpdates(subject, client, signal, options.stopOnCompletion ?? false);

  async function* updatesAndChunks(signal: AbortSignal): AsyncGenerator<unknown> {
    for await (const event of withRunStreams(updates(signal), client, signal)) {
      const { run } = event;
      yield event.key === undefined ? { type: "run", run } : { type: event.key, chunk: event.chunk, run };
    }
  }

  return {
    [Symbol.asyncIterator]: () => untilStopped(updates) as AsyncIterator<Run>,
    withStreams: <Streams>() => untilStopped(updatesAndChunks) as AsyncIterable<RunOrChunk<Run, Streams>>,
    unsubscribe: () => unsubscribed.abort(),
  };
}
