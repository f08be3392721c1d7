import type { ClientOptions } from "../core/client-options.ts";
import { streamPath } from "../streams/output.ts";
import { readRecords } from "../streams/reader.ts";
import { Merge } from "./merge.ts";
import type { RealtimeRun } from "./run-types.ts";

export type RunEvent =
  { run: RealtimeRun; key?: undefined } | { run: RealtimeRun; key: string; seq: number; chunk: unknown };

const IDLE_SECONDS = 600;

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
    const read = { path: streamPath(latest.run.id, key), timeoutInSeconds: IDLE_SECONDS, signal };
    const access = { clientConfig: client, refreshToken: client.refreshAccessToken };
    let lastEventId = lastSeqs(key);
    let records = readRecords({ ...read, ...access, lastEventId });
    for (;;) {
      const { done, value } = await records.next();
      if (!done) {
        lastEventId = value.seq;
        yield { run: latest.run, key, seq: value.seq, chunk: value.data };
      } else if (value === "idle") records = readRecords({ ...read, ...access, lastEventId });
      else return;
    }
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
