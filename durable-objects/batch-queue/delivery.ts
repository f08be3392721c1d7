import type { Batch } from "../../shared/batches.ts";
import type { BatchItem, BatchRef, EngineClient } from "../run-engine/client.ts";
import { abortReason } from "./ingest.ts";
import type { ItemOutcome, Slice } from "./slices.ts";

export function referenceTo({ id, runCount, parentRunId, resumesParent, traceparent }: Batch): BatchRef {
  return { id, runCount, parentRunId, resumesParent, traceparent };
}

/** Safe to repeat: the engine answers an index that it has seen with the run that it made then. */
export async function deliverSlice(
  engine: Pick<EngineClient, "addBatchItems" | "abortBatch">,
  { batch, segments, surrender }: Slice,
): Promise<ItemOutcome[]> {
  if (segments.length === 0) {
    await engine.abortBatch({ batchId: batch.id, message: abortReason(batch) });
    return [];
  }
  const items = segments.flatMap((segment) =>
    segment.items.map((item, offset): BatchItem => {
      const index = segment.firstIndex + offset;
      if ("error" in item) return { index, ...item };
      return surrender ? { index, task: item.task, error: surrender } : { index, request: item };
    }),
  );
  return engine.addBatchItems({ batch: referenceTo(batch), items });
}
