import type { BulkAction } from "../../../shared/bulk-actions.ts";
import type { Collection } from "../store/documents.ts";
import type { Transaction } from "../transaction.ts";

export interface StoredBulkAction extends Omit<BulkAction, "createdAt" | "completedAt"> {
  createdAt: number;
  completedAt?: number;
  /** When it last had its turn. */
  servedAt: number;
  isFromAlert?: boolean;
}

export const BULK_ACTIONS: Collection<StoredBulkAction> = { table: "bulk_actions" };

/** Its id is the type of action, so a replay that waits for Postgres holds up no cancellation. */
export const BULK_EFFECT = "bulk-action";

export function endAction(tx: Transaction, action: StoredBulkAction, status: "COMPLETED" | "ABORTED"): void {
  tx.documents(BULK_ACTIONS).save(Object.assign(action, { status, completedAt: tx.now }));
  tx.sql.run("DELETE FROM bulk_pages WHERE action = ?", action.id);
}
