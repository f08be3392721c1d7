import { Hono } from "hono";
import { z } from "zod";
import { batchQueueFor } from "../../durable-objects/batch-queue/client.ts";
import type { BatchItemError } from "../../shared/batches.ts";
import { notFound, unsupported } from "../../shared/failure.ts";
import { MAX_BATCH_CREATE_BODY_BYTES, MAX_ITEM_ERRORS_PER_PAGE } from "../../shared/limits.ts";
import { parseWith } from "../../shared/schemas.ts";
import { authenticate, type Caller, requireScope, requireSecretKey } from "../auth/authenticate.ts";
import { discardRest, readJson } from "../http/body.ts";
import type { AppContext, AppEnv } from "../http/context.ts";
import { BatchRequest, batchTokenHeaders, type CreatedBatch, createBatch } from "./create.ts";
import { type FoundBatch, failuresOf, findBatch, hasAllRuns, runIdsSoFar, summarizeBatch } from "./find.ts";
import { createOneShotBatch } from "./one-shot.ts";
import { resendFailures } from "./resend.ts";
import { streamResults } from "./results.ts";
import { itemErrorOf } from "./summary.ts";
import { batchForUpload, requireNdjson, uploadItems } from "./upload.ts";

const FromIndex = z
  .string()
  .regex(/^\d{1,9}$/, "must be an item's index")
  .transform(Number)
  .default(0);

async function readableBatch(c: AppContext, caller: Caller): Promise<FoundBatch> {
  const id = c.req.param("id") ?? "";
  requireScope(caller, "read", [["batch", id], ["runs"]]);
  const found = await findBatch(c, caller.environment, id);
  if (!found) throw notFound("Batch");
  return found;
}

async function createdResponse(
  c: AppContext,
  caller: Caller,
  { batch, isCached }: CreatedBatch,
): Promise<Response> {
  const { id, runCount, idempotencyKey, receivedCount: enqueuedCount } = batch;
  const headers = await batchTokenHeaders(c, caller, batch);
  return c.json({ id, runCount, isCached, idempotencyKey, enqueuedCount }, isCached ? 200 : 202, headers);
}

async function upload(c: AppContext, caller: Caller, id: string): Promise<Response> {
  requireNdjson(c);
  const open = await batchForUpload(c, caller, id);
  const { batch, accepted, deduplicated } =
    open.sealedAt === undefined
      ? await uploadItems(c, caller, open)
      : { batch: open, accepted: 0, deduplicated: 0 };
  const sealed = batch.sealedAt !== undefined;
  return c.json({
    id: batch.id,
    itemsAccepted: accepted,
    itemsDeduplicated: deduplicated,
    sealed,
    ...(!sealed && { enqueuedCount: batch.receivedCount, expectedCount: batch.runCount }),
  });
}

async function retrieve(c: AppContext): Promise<Response> {
  const caller = await authenticate(c);
  const found = await readableBatch(c, caller);
  const { batch } = found;
  const errors: BatchItemError[] = [];
  if (batch.resendableCount > 0) {
    for await (const failure of failuresOf(found)) {
      // To Trigger.dev's clients, an oversize item is only a failed run, not an error of the batch.
      if (failure.request && errors.push(itemErrorOf(failure)) === MAX_ITEM_ERRORS_PER_PAGE) break;
    }
  }
  return c.json({
    ...(await summarizeBatch(c, caller.environment, batch)),
    // While some are still to come, a run's position would not be its item's index.
    runs: hasAllRuns(batch) ? await runIdsSoFar(found) : [],
    processing: { completedAt: batch.processedAt && new Date(batch.processedAt), errors },
  });
}

function refuseOlderRoute(): never {
  throw unsupported("the batch routes of version 3 clients", "Use POST /api/v3/batches.");
}

export const batchRoutes = new Hono<AppEnv>()
  .post("/api/v3/batches", async (c) => {
    const caller = await authenticate(c);
    const request = await readJson(c, BatchRequest, MAX_BATCH_CREATE_BODY_BYTES);
    return createdResponse(c, caller, await createBatch(c, caller, request));
  })
  .post("/api/v3/batches/:id/items", async (c) => {
    const caller = await authenticate(c);
    try {
      return await upload(c, caller, c.req.param("id"));
    } finally {
      await discardRest(c.req.raw.body);
    }
  })
  .get("/api/v3/batches/:id/missing", async (c) => {
    const caller = await authenticate(c);
    const { id, receivedCount, runCount } = await batchForUpload(c, caller, c.req.param("id"));
    const missing = await batchQueueFor(c.env, caller.environment).missingRanges(id);
    return c.json({ id, enqueuedCount: receivedCount, expectedCount: runCount, missing });
  })
  .get("/api/v3/batches/:id", async (c) => {
    const caller = await authenticate(c);
    const { batch } = await readableBatch(c, caller);
    return c.json(await summarizeBatch(c, caller.environment, batch));
  })
  .get("/api/v3/batches/:id/errors", async (c) => {
    const found = await readableBatch(c, await authenticate(c));
    const errors: BatchItemError[] = [];
    for await (const failure of failuresOf(found, parseWith(FromIndex, c.req.query("from"), "from"))) {
      if (errors.length === MAX_ITEM_ERRORS_PER_PAGE) return c.json({ errors, next: failure.index });
      errors.push(itemErrorOf(failure));
    }
    return c.json({ errors });
  })
  .post("/api/v3/batches/:id/resend", async (c) => {
    const caller = requireSecretKey(await authenticate(c));
    return createdResponse(
      c,
      caller,
      await resendFailures(c, caller.environment, await readableBatch(c, caller)),
    );
  })
  .get("/api/v2/batches/:id", retrieve)
  .get("/api/v1/batches/:id", retrieve)
  .get("/api/v1/batches/:id/results", async (c) => {
    const caller = requireSecretKey(await authenticate(c));
    return streamResults(c, caller.environment, await readableBatch(c, caller));
  })
  .post("/api/v2/tasks/batch", async (c) => {
    const caller = await authenticate(c);
    const batch = await createOneShotBatch(c, caller);
    return c.json({ id: batch.id, runCount: batch.runCount }, 202, await batchTokenHeaders(c, caller, batch));
  })
  .post("/api/v1/tasks/batch", refuseOlderRoute)
  .post("/api/v1/tasks/:task/batch", refuseOlderRoute);
