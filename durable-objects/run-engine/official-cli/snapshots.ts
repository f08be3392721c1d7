/** A snapshot is how `trigger.dev dev` sees a run: its state, under a number that rises with each transition. */
import type { Run } from "../../../shared/run.ts";
import type { WaitResultPage } from "../../../shared/waitpoints.ts";
import { OFFICIAL_CLI } from "../runs/holding.ts";
import { type EngineRun, recordOf } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { readResults } from "../waits/results.ts";

export type ExecutionStatus =
  | "DELAYED"
  | "QUEUED"
  | "PENDING_EXECUTING"
  | "EXECUTING"
  | "EXECUTING_WITH_WAITPOINTS"
  | "PENDING_CANCEL"
  | "FINISHED";

export interface CliSnapshot {
  run: Run;
  /** Rises with each transition of this run. */
  snapshot: number;
  executionStatus: ExecutionStatus;
  /** The run has resumed, and `readCliSnapshot` has the results. */
  hasResults: boolean;
}

function executionStatusOf({ status, completedAt, state }: EngineRun): ExecutionStatus {
  const isHeld = state.executor === OFFICIAL_CLI;
  if (completedAt !== undefined) return isHeld ? "PENDING_CANCEL" : "FINISHED";
  if (!isHeld) return status === "DELAYED" ? "DELAYED" : "QUEUED";
  if (status === "DEQUEUED") return "PENDING_EXECUTING";
  return status === "WAITING_TO_RESUME" ? "EXECUTING_WITH_WAITPOINTS" : "EXECUTING";
}

export function snapshotOf(run: EngineRun): CliSnapshot {
  const { snapshot, isResuming } = run.state;
  const hasResults = run.status === "EXECUTING" && isResuming === true;
  return { run: recordOf(run), snapshot, executionStatus: executionStatusOf(run), hasResults };
}

/** The latest snapshot together with a page of its results, so that the two belong to each other. */
export function readCliSnapshot(
  tx: Transaction,
  { runId, cursor }: { runId: string; cursor?: string },
): { latest: CliSnapshot; page: WaitResultPage } {
  const run = tx.runs.require(runId);
  const latest = snapshotOf(run);
  return { latest, page: latest.hasResults ? readResults(tx, run, undefined, cursor) : { results: [] } };
}
