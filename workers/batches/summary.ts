import type { RunTally } from "../../database/batches.ts";
import type { Batch, BatchItemError, BatchStatus, BatchSummary, ItemFailure } from "../../shared/batches.ts";

function statusOf(batch: Batch, finished: number): BatchStatus {
  if (batch.abortedAt !== undefined) return "ABORTED";
  if (batch.sealedAt === undefined) return "PENDING";
  if (batch.processedCount < batch.runCount) return "PROCESSING";
  if (finished === batch.runCount) return "COMPLETED";
  return batch.resendableCount > 0 ? "PARTIAL_FAILED" : "PENDING";
}

export function summaryOf(batch: Batch, tally?: RunTally): BatchSummary {
  // The engine is read after the queue, and can be a slice ahead of it.
  const finished = Math.min(tally?.finished ?? 0, batch.processedCount);
  return {
    id: batch.id,
    status: statusOf(batch, finished),
    runCount: batch.runCount,
    counts: {
      received: batch.receivedCount,
      processed: batch.processedCount,
      finished,
      failed: Math.min(tally?.failed ?? 0, finished),
      itemErrors: batch.failedCount,
    },
    taskIdentifiers: batch.tasks,
    idempotencyKey: batch.idempotencyKey,
    parentRunId: batch.parentRunId,
    createdAt: new Date(batch.createdAt).toISOString(),
    updatedAt: new Date(batch.updatedAt).toISOString(),
    finishedAt: tally?.completedAt === undefined ? undefined : new Date(tally.completedAt).toISOString(),
  };
}

export function itemErrorOf({ index, task, message, code }: ItemFailure): BatchItemError {
  return { index, taskIdentifier: task, error: message, errorCode: code };
}
