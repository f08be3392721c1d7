import { streamRef } from "../../shared/withdrawal.ts";
import type { ClientOptions } from "../core/client-options.ts";
import { resolveClient } from "../core/config.ts";
import { GivenChunks, type Withdrawal } from "../streams/given-chunks.ts";
import { type FeedSubject, followRuns } from "./run-feed.ts";
import { withRunStreams } from "./run-streams.ts";
import type { RealtimeRun } from "./run-types.ts";

export type RunOrChunk<Run, Streams> =
  | { type: "run"; run: Run }
  | { [Key in keyof Streams]: { type: Key; chunk: Streams[Key]; run: Run } }[keyof Streams];

export interface WithStreamsOptions<Run> {
  /** Called, in order with the chunks, when some that the stream `key` has given are withdrawn. */
  onWithdraw?: (withdrawal: Withdrawal & { key: string; run: Run }) => void;
}

/** Iterate it for each run's state now and after each change. Changes in quick succession may arrive as one. */
export interface RunSubscription<Run> extends AsyncIterable<Run> {
  /** The same updates, mixed with the chunks of the runs' output streams. */
  withStreams<Streams = Record<string, unknown>>(
    options?: WithStreamsOptions<Run>,
  ): AsyncIterable<RunOrChunk<Run, Streams>>;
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

  async function* updatesAndChunks(
    signal: AbortSignal,
    { onWithdraw }: WithStreamsOptions<Run>,
  ): AsyncGenerator<unknown> {
    const givenByStream = new Map<string, GivenChunks>();
    for await (const event of withRunStreams(updates(signal), client, signal)) {
      const { run } = event;
      if (event.key === undefined) {
        yield { type: "run", run };
        continue;
      }
      const { key, seq, chunk, withdrawn } = event;
      const given = givenByStream.get(streamRef(run.id, key)) ?? new GivenChunks();
      if (onWithdraw) givenByStream.set(streamRef(run.id, key), given);
      if (withdrawn) {
        const withdrawal = given.withdraw(withdrawn);
        if (withdrawal) onWithdraw?.({ ...withdrawal, key, run: run as Run });
      } else {
        given.add(seq);
        yield { type: key, chunk, run };
      }
    }
  }

  return {
    [Symbol.asyncIterator]: () => untilStopped(updates) as AsyncIterator<Run>,
    withStreams: <Streams>(streamOptions: WithStreamsOptions<Run> = {}) =>
      untilStopped((signal) => updatesAndChunks(signal, streamOptions)) as AsyncIterable<
        RunOrChunk<Run, Streams>
      >,
    unsubscribe: () => unsubscribed.abort(),
  };
}
