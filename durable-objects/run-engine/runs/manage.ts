import { parseTime } from "../../../shared/durations.ts";
import { Failure } from "../../../shared/failure.ts";
import type { Run, RunAccess } from "../../../shared/run.ts";
import type { AttemptRef } from "../../../shared/runner-protocol.ts";
import { enqueue, laneGroupOf } from "../queues/enqueue.ts";
import { Meters } from "../queues/metering.ts";
import { type EngineRun, recordOf } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { checkTagCount, delayUntil } from "./create.ts";
import { requireUnreplaced } from "./fence.ts";
import { once } from "./once.ts";

function holdOf(tx: Transaction, run: EngineRun): Run["heldBy"] {
  const isQueued =
    run.state.lane !== undefined || (run.status === "RETRYING_AFTER_FAILURE" && !run.state.executor);
  if (!isQueued || !tx.meteredTasks.has(run.task)) return undefined;
  return new Meters(tx).holdOn(laneGroupOf(tx, run, undefined), [undefined, run.concurrencyKey ?? ""]);
}

/** `withHold` is not for a copy that is kept, since a hold changes without a new revision. */
export function getRun(
  tx: Transaction,
  { runId, withHold }: { runId: string; withHold?: boolean },
): Run | undefined {
  const run = tx.runs.find(runId);
  const heldBy = run && withHold && holdOf(tx, run);
  return run && { ...recordOf(run), ...(heldBy && { heldBy }) };
}

/** A run without its payload, output, error and metadata. */
export type RunOutline = RunAccess & Pick<Run, "status" | "parentId" | "rootId" | "completedAt">;

export function getRunOutline(tx: Transaction, { runId }: { runId: string }): RunOutline | undefined {
  const run = tx.runs.find(runId);
  if (!run) return undefined;
  const { id, task, tags, batchId, status, parentId, rootId, completedAt } = run;
  return { id, task, tags, batchId, status, parentId, rootId, completedAt };
}

/** The first children that are still in the object, as many as fit one transaction. */
export function getChildren(tx: Transaction, { runId, limit }: { runId: string; limit: number }): Run[] {
  const parent = tx.runs.find(runId);
  if (!parent?.state.hasChildren) return [];
  const numbers = tx.runs.numbers(
    "SELECT number FROM runs WHERE parent = ? ORDER BY number LIMIT ?",
    parent.number,
    limit,
  );
  return numbers.flatMap((number) => {
    const child = tx.runs.isFull ? undefined : tx.runs.byNumber(number);
    return child?.parentId === runId ? [recordOf(child)] : [];
  });
}

export function rescheduleRun(
  tx: Transaction,
  { runId, delay, requestKey }: { runId: string; delay: string; requestKey?: string },
): Run {
  const run = tx.runs.require(runId);
  once(tx, `reschedule/${runId}`, { requestKey }, () => {
    if (run.status !== "DELAYED") throw new Failure(400, "Only a delayed run can be rescheduled");
    const time = parseTime(delay, tx.now) ?? tx.now;
    delayUntil(tx, run, time);
    if (time <= tx.now) enqueue(tx, run);
    return true;
  });
  return recordOf(run);
}

export function addTags(
  tx: Transaction,
  { runId, tags, attempt }: { runId: string; tags: string[]; attempt?: AttemptRef },
): string[] {
  if (attempt) requireUnreplaced(tx, attempt);
  const run = tx.runs.require(runId);
  const all = [...new Set([...(run.tags ?? []), ...tags])];
  checkTagCount(all);
  if (all.length > (run.tags?.length ?? 0)) {
    run.tags = all;
    tx.runs.save(run);
  }
  return all;
}
