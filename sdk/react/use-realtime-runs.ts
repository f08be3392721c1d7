import type { SkippableColumn } from "../../shared/run-row.ts";
import { type FeedPosition, type FeedSubject, followRuns } from "../client/run-feed.ts";
import type { RealtimeRun } from "../client/run-types.ts";
import type { AnyTask } from "../core/task-types.ts";
import { type Feed, type FeedControls, type FeedOptions, useFeed } from "./use-feed.ts";

export interface UseRealtimeRunsOptions extends FeedOptions {
  skipColumns?: SkippableColumn[];
}

/** `runs` is in order of creation, oldest first. */
export type UseRealtimeRunsResult<Task extends AnyTask> = { runs: RealtimeRun<Task>[] } & FeedControls;

function runsFeed<Task extends AnyTask>(subject: FeedSubject): Feed<{ runs: RealtimeRun<Task>[] }> {
  const runs = new Map<string, RealtimeRun>();
  const position: FeedPosition = {};
  return {
    async follow(client, signal, changed) {
      for await (const page of followRuns(subject, client, signal, position)) {
        for (const run of page) runs.set(run.id, run);
        changed();
      }
    },
    // Run ids sort by creation.
    view: () => ({ runs: [...runs.values()].sort((a, b) => (a.id < b.id ? -1 : 1)) as RealtimeRun<Task>[] }),
  };
}

/** The runs of a batch, kept up to date. */
export function useRealtimeBatch<Task extends AnyTask = AnyTask>(
  batchId: string | undefined,
  options: UseRealtimeRunsOptions = {},
): UseRealtimeRunsResult<Task> {
  const subject = { batchId: batchId ?? "", skipColumns: options.skipColumns };
  return useFeed([subject], Boolean(batchId), options, () => runsFeed<Task>(subject));
}

/** The runs that have all of the tags and were created within `createdAt` (a day at most), kept up to date. */
export function useRealtimeRunsWithTag<Task extends AnyTask = AnyTask>(
  tags: string | string[],
  options: UseRealtimeRunsOptions & { createdAt?: string } = {},
): UseRealtimeRunsResult<Task> {
  const subject = { tags: [tags].flat(), createdAt: options.createdAt, skipColumns: options.skipColumns };
  return useFeed([subject], subject.tags.some(Boolean), options, () => runsFeed<Task>(subject));
}
