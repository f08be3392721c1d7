/**
 * A run that an alert triggered is marked, and so is whatever it starts. A rule that triggers a task ignores
 * marked runs, so no alert can feed itself or another.
 */
import { DAY } from "../../../shared/durations.ts";
import type { RequestIdentity } from "../../../shared/trigger.ts";
import type { Transaction } from "../transaction.ts";

export function isCalledByAlert(tx: Transaction, identity: RequestIdentity | undefined): boolean | undefined {
  const caller = identity?.step ?? identity?.attempt;
  return caller && tx.runs.find(caller.runId)?.state.isFromAlert;
}

/** The official SDK does not say which run asks for a replay, so any replay of these counts as the task's. */
export function noteNamedToAlertTask(tx: Transaction, runId: string): void {
  tx.expiringValues.set(["alerted-run", runId], true, tx.now + DAY);
}

export function wasNamedToAlertTask(tx: Transaction, runId: string | undefined): true | undefined {
  return runId === undefined ? undefined : tx.expiringValues.get<true>(["alerted-run", runId]);
}
