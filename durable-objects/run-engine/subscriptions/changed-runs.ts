import { MAX_SUBSCRIPTION_PAGE_RUNS, MAX_SUBSCRIPTION_SCAN } from "../../../shared/limits.ts";
import type { Run } from "../../../shared/run.ts";
import { changesAfter, latestRevision, oldestCursor } from "../history/change-log.ts";
import { recordOf } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";

export type RunSet = { batchId: string } | { tags: string[]; createdFrom: number };

/** Past every change up to `revision`, and past the first `index` runs of the next. */
export interface LogPosition {
  revision: number;
  index: number;
}

export interface ChangedRuns {
  runs: Run[];
  position: LogPosition;
  isAtEnd: boolean;
}

/** `behind`: the log, or a run that it names, has left the object. `ahead`: no such revision has been. */
export type LogReading = ChangedRuns | "behind" | "ahead";

export function isInSet(run: Run, set: RunSet): boolean {
  if ("batchId" in set) return run.batchId === set.batchId;
  return run.createdAt >= set.createdFrom && set.tags.every((tag) => run.tags?.includes(tag));
}

/** Reads a bounded part of the log. A run is given only at its latest change, so no state is given twice. */
export function readChangedRuns(tx: Transaction, set: RunSet, from: LogPosition): LogReading {
  if (from.revision > latestRevision(tx.sql)) return "ahead";
  if (from.revision < oldestCursor(tx.sql)) return "behind";
  const runs: Run[] = [];
  const position = { revision: from.revision, index: from.index };
  let scanned = 0;
  const isFull = (): boolean =>
    tx.runs.isFull || runs.length === MAX_SUBSCRIPTION_PAGE_RUNS || ++scanned > MAX_SUBSCRIPTION_SCAN;

  for (const change of changesAfter(tx.sql, from.revision)) {
    if (isFull()) return { runs, position, isAtEnd: false };
    for (const number of change.runs.slice(position.index)) {
      if (isFull()) return { runs, position, isAtEnd: false };
      const run = tx.runs.byNumber(number);
      if (!run) return "behind";
      if (run.revision === change.revision && isInSet(run, set)) runs.push(recordOf(run));
      position.index++;
    }
    position.revision = change.revision;
    position.index = 0;
  }
  return { runs, position, isAtEnd: true };
}
