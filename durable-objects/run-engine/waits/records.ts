import { upsertBatchProgress, upsertTokens } from "../../../database/history.ts";
import type { BatchProgress } from "../../../shared/batches.ts";
import type { Token } from "../../../shared/waitpoints.ts";
import type { Collection } from "../store/documents.ts";

export interface EngineBatch extends BatchProgress {
  /** A parent waits on it, so each item's result is kept. */
  isAwaited?: boolean;
  /** Awaited items whose run has not finished. A cached run counts here, though not in `finished`. */
  unsettled: number;
  /** Why no more items will come. */
  abortReason?: string;
}

export const BATCHES: Collection<EngineBatch> = { table: "batches", publish: upsertBatchProgress };
export const TOKENS: Collection<Token> = { table: "tokens", publish: upsertTokens };

export function hasAllItems(batch: EngineBatch): boolean {
  return batch.created === batch.runCount || batch.abortReason !== undefined;
}

/** A batch's results stay with its items, so the wait on it only records that it has ended. */
export const BATCH_SETTLED = "{}";
