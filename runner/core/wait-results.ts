import { waitResultsPath } from "../../shared/runner-protocol.ts";
import type { WaitResult, WaitResultPage } from "../../shared/waitpoints.ts";
import { ApiError, request } from "../../sdk/core/http.ts";
import type { ActiveRun } from "../../sdk/core/run-context.ts";

const STILL_WAITING = 202;

/** Every result of a wait, or undefined if it has not ended for this attempt. */
export function fetchWaitResults(run: ActiveRun, target: string): Promise<WaitResult[] | undefined> {
  return fetchPages(run, target).catch((error: unknown) => {
    // The socket is about to say that the attempt is over. The task must not take this for its own failure.
    const isOver = run.signal.aborted || (error instanceof ApiError && error.code === "stale_attempt");
    return isOver ? undefined : Promise.reject(error);
  });
}

async function fetchPages(run: ActiveRun, target: string): Promise<WaitResult[] | undefined> {
  const results: WaitResult[] = [];
  const query = new URLSearchParams({ attempt: String(run.attempt) });
  for (;;) {
    const { status, data } = await request<WaitResultPage>(
      "GET",
      `${waitResultsPath(run.id, target)}?${query}`,
      {
        clientConfig: run.client,
        signal: run.signal,
        // A wait may outlast any outage. The signal ends this if the run is given to another runner.
        retry: { maxAttempts: Number.POSITIVE_INFINITY },
      },
    );
    if (status === STILL_WAITING) return undefined;
    results.push(...data.results);
    if (data.cursor === undefined) return results;
    query.set("cursor", data.cursor);
  }
}
