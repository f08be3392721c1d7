/** What an attempt fetches from the engine: its journal, the waits that have ended, and a batch's results. */
import { ApiError, request } from "../../../sdk/core/http.ts";
import type { ActiveRun } from "../../../sdk/core/run-context.ts";
import {
  type EndedWaitPage,
  endedWaitsPath,
  type JournalPage,
  journalPath,
  type StoredEntry,
} from "../../../shared/journal.ts";
import { waitResultsPath } from "../../../shared/runner-protocol.ts";
import type { WaitResult, WaitResultPage } from "../../../shared/waitpoints.ts";

export type Reader = Pick<ActiveRun, "id" | "attempt" | "client" | "signal">;

/** A new promise each time: one shared by all would keep every caller's stack alive. */
export function never<T>(): Promise<T> {
  return new Promise(() => {});
}

/** Never settles once the attempt is over, so that the task does not take that for a failure of its own. */
async function read<T>(run: Reader, path: string, query: Record<string, string | undefined>): Promise<T> {
  const search = new URLSearchParams({ attempt: String(run.attempt) });
  for (const [name, value] of Object.entries(query)) if (value !== undefined) search.set(name, value);
  try {
    const { data } = await request<T>("GET", `${path}?${search}`, {
      clientConfig: run.client,
      signal: run.signal,
      // A wait may outlast any outage. The signal ends this if the run is given to another runner.
      retry: { maxAttempts: Number.POSITIVE_INFINITY },
    });
    return data;
  } catch (error) {
    if (run.signal.aborted || (error instanceof ApiError && error.code === "stale_attempt")) return never();
    throw error;
  }
}

export async function readJournal(run: Reader): Promise<StoredEntry[]> {
  const entries: StoredEntry[] = [];
  let after: string | undefined;
  do {
    const page = await read<JournalPage>(run, journalPath(run.id), { after });
    entries.push(...page.entries);
    after = page.next;
  } while (after !== undefined);
  return entries;
}

/** Undefined while the run has no slot. */
export function readEndedWaits(run: Reader, after: number | undefined): Promise<EndedWaitPage | undefined> {
  return read(run, endedWaitsPath(run.id), { after: after?.toString() });
}

export async function readBatchResults(run: Reader, batchId: string): Promise<WaitResult[]> {
  const results: WaitResult[] = [];
  let cursor: string | undefined;
  do {
    const page = await read<WaitResultPage>(run, waitResultsPath(run.id, batchId), { cursor });
    results.push(...page.results);
    cursor = page.cursor;
  } while (cursor !== undefined);
  return results;
}
