import type { SeqRange } from "../../shared/withdrawal.ts";
import type { ClientOptions } from "../core/client-options.ts";
import { streamPath } from "../streams/paths.ts";
import { readRecords } from "../streams/reader.ts";
import { Merge } from "./merge.ts";
import type { RealtimeRun } from "./run-types.ts";

export type RunEvent =
  | { run: RealtimeRun; key?: undefined }
  /** A chunk, or with `withdrawn`, the notice that earlier ones are gone. */
  | { run: RealtimeRun; key: string; seq: number; chunk: unknown; withdrawn?: SeqRange[] };

/** Adds the chunks of every output stream to the updates of runs. `lastSeqs` says where to resume each. */
export async function* withRunStreams(
  updates: AsyncIterable<RealtimeRun>,
  client: ClientOptions,
  signal: AbortSignal,
  lastSeqs: (key: string) => number | undefined = () => undefined,
): AsyncGenerator<RunEvent, void> {
  const events = new Merge<RunEvent>();
  const watched = new Map<string, { run: RealtimeRun; keys: Set<string> }>();

  async function* chunksOf(latest: { run: RealtimeRun }, key: string): AsyncGenerator<RunEvent> {
    const path = streamPath(latest.run.id, key);
    const records = readRecords({
      path,
      signal,
      clientConfig: client,
      lastEventId: lastSeqs(key),
      refreshToken: client.refreshAccessToken,
    });
    for await (const { seq, data, withdrawn } of records)
      yield { run: latest.run, key, seq, chunk: data, withdrawn };
  }

  async function* runEvents(): AsyncGenerator<RunEvent> {
    for await (const run of updates) {
      yield { run };
      if (run.realtimeStreams.length === 0) continue;
      const entry = watched.get(run.id) ?? { run, keys: new Set() };
      entry.run = run;
      watched.set(run.id, entry);
      for (const key of run.realtimeStreams) {
        if (!entry.keys.has(key)) events.add(chunksOf(entry, key));
        entry.keys.add(key);
      }
    }
  }

  events.add(runEvents());
  yield* events;
}
