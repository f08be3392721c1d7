import { type Batch, SLICE_TOO_EARLY } from "../../shared/batches.ts";
import { Failure } from "../../shared/failure.ts";
import type { BatchItem, BatchRef, EngineClient } from "../run-engine/client.ts";
import { abortReason } from "./ingest.ts";
import type { ItemOutcome, Slice } from "./slices.ts";

export function referenceTo({ id, runCount, parentRunId, resumesParent, traceparent }: Batch): BatchRef {
  return { id, runCount, parentRunId, resumesParent, traceparent };
}

/** Safe to repeat: the engine answers an index that it has seen with the run that it made then. */
export async function deliverSlice(
  engine: Pick<EngineClient, "addBatchItems" | "abortBatch">,
  { batch, segments, breaks = [], surrender }: Slice,
): Promise<ItemOutcome[]> {
  if (segments.length === 0) {
    await engine.abortBatch({ batchId: batch.id, message: abortReason(batch) });
    return [];
  }
  const calls: Promise<ItemOutcome[]>[] = [];
  let afterIndex: number | undefined;
  for (const [number, start] of [0, ...breaks].entries()) {
    const items = itemsOf(segments.slice(start, breaks[number]), surrender);
    const input = { batch: referenceTo(batch), items, afterIndex };
    const previous = calls.at(-1);
    calls.push(
      engine.addBatchItems(input).catch(async (error: unknown) => {
        if (!(error instanceof Failure && error.details.code === SLICE_TOO_EARLY)) throw error;
        await previous;
        return engine.addBatchItems(input);
      }),
    );
    afterIndex = items.at(-1)?.index;
  }
  return (await Promise.all(calls)).flat();
}

function itemsOf(segments: Slice["segments"], surrender: Slice["surrender"]): BatchItem[] {
  return segments.flatMap((segment) =>
    segment.items.map((item, offset): BatchItem => {
      const index = segment.firstIndex + offset;
      if ("error" in item) return { index, ...item };
      return surrender ? { index, task: item.task, error: surrender } : { index, request: item };
    }),
  );
}
