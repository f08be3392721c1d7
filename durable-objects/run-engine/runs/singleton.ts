/** A task with `singleton` has one unfinished run for each key. An expiring value names it until it finishes. */
import { LONGEST_DURATION_MS } from "../../../shared/durations.ts";
import { Failure } from "../../../shared/failure.ts";
import { MAX_ROWS_PER_TRANSACTION } from "../../../shared/limits.ts";
import { internalError } from "../../../shared/run.ts";
import type { EngineRun } from "../store/runs.ts";
import type { ExpiringKey } from "../store/values.ts";
import type { Transaction } from "../transaction.ts";
import { cancelWithDescendants } from "./cancel.ts";

const REPLACED = internalError("TASK_RUN_CANCELLED", "A newer run of this singleton task replaced the run");

const keyOf = (task: string, key: string): ExpiringKey => ["singleton", task, key];

export function findSingleton(tx: Transaction, task: string, key: string): EngineRun | undefined {
  const id = tx.expiringValues.get<string>(keyOf(task, key));
  return id ? tx.runs.find(id) : undefined;
}

export function rememberSingleton(tx: Transaction, run: EngineRun, key: string): void {
  run.state.singletonKey = key;
  tx.expiringValues.set(keyOf(run.task, key), run.id, tx.now + LONGEST_DURATION_MS);
}

export function forgetSingleton(tx: Transaction, { task, state }: EngineRun): void {
  if (state.singletonKey !== undefined) tx.expiringValues.delete(keyOf(task, state.singletonKey));
}

/** Cancels the run, and gives the parent for its successor: none if the cancellation would pass on to that. */
export function replaceSingleton(
  tx: Transaction,
  replaced: EngineRun,
  { parent, resumesParent }: { parent?: EngineRun; resumesParent?: boolean },
): EngineRun | undefined {
  let ancestor = parent;
  for (let depth = 0; ancestor && ancestor !== replaced && depth < MAX_ROWS_PER_TRANSACTION; depth++)
    ancestor = ancestor.parentId ? tx.runs.find(ancestor.parentId) : undefined;
  const isFromWithin = ancestor === replaced;
  if (isFromWithin && resumesParent)
    throw new Failure(422, "A run cannot wait for the run that replaces it", { code: "wait_cycle" });
  cancelWithDescendants(tx, replaced, REPLACED);
  return isFromWithin ? undefined : parent;
}
