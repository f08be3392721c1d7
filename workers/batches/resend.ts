import { batchQueueFor } from "../../durable-objects/batch-queue/client.ts";
import type { Environment } from "../../shared/environment.ts";
import { Failure } from "../../shared/failure.ts";
import { newId } from "../../shared/ids.ts";
import type { AppContext } from "../http/context.ts";
import type { CreatedBatch } from "./create.ts";
import { type FoundBatch, failuresOf, hasAllRuns } from "./find.ts";
import { ItemWriter } from "./item-writer.ts";

/**
 * Sends a batch's failed items again as a new batch, since each index of the old one keeps its one run.
 * For a day, asking again gives that same new batch.
 */
export async function resendFailures(
  c: AppContext,
  environment: Environment,
  found: FoundBatch,
): Promise<CreatedBatch> {
  const { id, tasks, resendableCount } = found.batch;
  if (!hasAllRuns(found.batch)) {
    throw new Failure(422, `Batch ${id} is still taking or processing items`, { code: "batch_unfinished" });
  }
  if (resendableCount === 0) {
    throw new Failure(422, `Batch ${id} has no failed items that can be sent again`, {
      code: "nothing_to_resend",
    });
  }
  const { batch } = await batchQueueFor(c.env, environment).createBatch({
    environment,
    id: newId("batch"),
    runCount: resendableCount,
    tasks,
    idempotency: { key: `resend:${id}`, scope: "resend" },
  });
  if (batch.sealedAt !== undefined) return { batch, isCached: true };

  const writer = new ItemWriter(c.env, environment, batch);
  let index = 0;
  for await (const { request } of failuresOf(found)) {
    if (request) await writer.write({ index: index++, item: request });
  }
  return { batch: (await writer.finish()).batch, isCached: false };
}
