import { SKIPPABLE_COLUMNS } from "../../shared/run-row.ts";
import type { RetrieveRunResult } from "../client/run-types.ts";
import { retrieve } from "../client/runs.ts";
import { runUpdates } from "../client/subscription.ts";
import type { AnyTask } from "../core/task-types.ts";
import { withFreshToken } from "./use-calls.ts";
import { type Feed, type FeedOptions, useFeed } from "./use-feed.ts";

export interface UseRunOptions extends FeedOptions {
  /** These three have no effect: the server says when the run has changed. */
  refreshInterval?: number;
  revalidateOnFocus?: boolean;
  revalidateOnReconnect?: boolean;
}

export interface UseRunResult<Task extends AnyTask> {
  run: RetrieveRunResult<Task> | undefined;
  error: Error | undefined;
  isLoading: boolean;
  isError: boolean;
}

function detailsFeed(runId: string): Feed<{ run: unknown }> {
  let run: unknown;
  return {
    async follow(client, signal, changed) {
      const changes = runUpdates({ runId, skipColumns: [...SKIPPABLE_COLUMNS] }, client, signal, true);
      while (!(await changes.next()).done) {
        const details = await withFreshToken(
          (clientConfig) => retrieve(runId, { clientConfig, signal }),
          client,
        );
        if (signal.aborted) return;
        run = details;
        changed();
      }
    },
    view: () => ({ run }),
  };
}

/** A run as `runs.retrieve` gives it, fetched again after each change until it ends. */
export function useRun<Task extends AnyTask = AnyTask>(
  runId: string | undefined,
  options: UseRunOptions = {},
): UseRunResult<Task> {
  const { run, error } = useFeed([runId], Boolean(runId), options, () => detailsFeed(runId ?? ""));
  const isLoading = Boolean(runId) && options.enabled !== false && !run && !error;
  return { run: run as RetrieveRunResult<Task> | undefined, error, isLoading, isError: error !== undefined };
}
