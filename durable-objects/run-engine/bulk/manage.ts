import type { BulkAction } from "../../../shared/bulk-actions.ts";
import { DO_NOT_RETRY, Failure, notFound } from "../../../shared/failure.ts";
import { newId } from "../../../shared/ids.ts";
import { BULK_PAGE_RUNS, MAX_BULK_ACTIONS_KEPT, MAX_PENDING_BULK_ACTIONS } from "../../../shared/limits.ts";
import type { RequestIdentity } from "../../../shared/trigger.ts";
import { isCalledByAlert } from "../alerts/loop-guard.ts";
import { once } from "../runs/once.ts";
import type { Transaction } from "../transaction.ts";
import { BULK_ACTIONS, BULK_EFFECT, endAction, type StoredBulkAction } from "./records.ts";

interface BulkInput extends Pick<BulkAction, "type" | "name"> {
  /** Without repeats, in the order in which to take them. */
  runIds: string[];
  identity?: RequestIdentity;
}

function viewOf(action: StoredBulkAction): BulkAction {
  const { id, name, type, status, counts, failures, createdAt, completedAt } = action;
  const ended = completedAt === undefined ? undefined : new Date(completedAt);
  return { id, name, type, status, counts, failures, createdAt: new Date(createdAt), completedAt: ended };
}

function requireAction(tx: Transaction, id: string): StoredBulkAction {
  const action = tx.documents(BULK_ACTIONS).get(id);
  if (!action) throw notFound("Bulk action");
  return action;
}

function addAction(tx: Transaction, { type, name, runIds, identity }: BulkInput): string {
  if (tx.documents(BULK_ACTIONS).pending().length >= MAX_PENDING_BULK_ACTIONS) {
    const message = `${MAX_PENDING_BULK_ACTIONS} bulk actions are under way. Wait for one, or abort one.`;
    throw new Failure(429, message, { code: "too_many_bulk_actions", headers: DO_NOT_RETRY });
  }
  tx.documents(BULK_ACTIONS).keepNewest(MAX_BULK_ACTIONS_KEPT - 1);
  const action: StoredBulkAction = {
    id: newId("bulk", tx.now, tx.random),
    name,
    type,
    status: "PENDING",
    counts: { total: runIds.length, success: 0, failure: 0 },
    failures: [],
    createdAt: tx.now,
    servedAt: 0,
    isFromAlert: isCalledByAlert(tx, identity),
  };
  tx.documents(BULK_ACTIONS).save(action);
  for (let start = 0; start < runIds.length; start += BULK_PAGE_RUNS) {
    const page = JSON.stringify(runIds.slice(start, start + BULK_PAGE_RUNS));
    tx.sql.run("INSERT INTO bulk_pages VALUES (?, ?, ?)", action.id, start, page);
  }
  if (runIds.length === 0) endAction(tx, action, "COMPLETED");
  else tx.effects.add(BULK_EFFECT, type);
  return action.id;
}

export const bulkOperations = {
  createBulkAction: (tx: Transaction, input: BulkInput): { id: string } =>
    once(tx, "bulk-action", input.identity, () => ({ id: addAction(tx, input) })).value,

  getBulkAction: (tx: Transaction, { id }: { id: string }): BulkAction => viewOf(requireAction(tx, id)),

  /** Oldest first. */
  listBulkActions: (tx: Transaction): BulkAction[] => tx.documents(BULK_ACTIONS).all().map(viewOf),

  /** One that has ended stays as it is. */
  abortBulkAction(tx: Transaction, { id }: { id: string }): { id: string } {
    const action = requireAction(tx, id);
    if (action.status === "PENDING") endAction(tx, action, "ABORTED");
    return { id };
  },
};
