import { TRACEPARENT } from "../../shared/trace.ts";
import { z } from "zod";
import { batchQueueFor, type NewBatch, referenceTo } from "../../durable-objects/batch-queue/client.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import type { Batch } from "../../shared/batches.ts";
import { HOUR } from "../../shared/durations.ts";
import { Failure } from "../../shared/failure.ts";
import { newId } from "../../shared/ids.ts";
import { Key, Name } from "../../shared/schemas.ts";
import { sha256Hex } from "../../shared/text.ts";
import { type Caller, isAllowed, requireScope, tokenHeaders } from "../auth/authenticate.ts";
import { callerIdentity, oneTimeTokenOf, requireOptionAccess } from "../auth/trigger-access.ts";
import type { AppContext } from "../http/context.ts";
import { findBatch } from "./find.ts";

export const BatchRequest = z.object({
  runCount: z.int().min(1, "a batch needs at least one item"),
  taskIdentifiers: z.array(Name).default([]),
  parentRunId: Name.optional(),
  resumeParentOnCompletion: z.boolean().optional(),
  idempotencyKey: Key.optional(),
});
export type BatchRequest = z.infer<typeof BatchRequest>;

export interface CreatedBatch {
  batch: Batch;
  /** An earlier call made it, and it takes no more items. Clients upload unless this is set. */
  isCached: boolean;
}

/** Makes a batch, or finds the one that this request made before, and blocks a parent that waits for it. */
export async function createBatch(
  c: AppContext,
  caller: Caller,
  request: BatchRequest,
): Promise<CreatedBatch> {
  await authorize(c, caller, request);
  const maxItems = c.var.settings.STREAMING_BATCH_MAX_ITEMS;
  if (request.runCount > maxItems) {
    const message = `A batch holds at most ${maxItems} items (STREAMING_BATCH_MAX_ITEMS), not ${request.runCount}`;
    throw new Failure(400, message, { code: "too_many_items" });
  }

  const { environment } = caller;
  const queue = batchQueueFor(c.env, environment);
  const engine = engineFor(c.env, environment);
  const identity = callerIdentity(c, caller);
  const input = await describe(c, caller, request);
  const freshId = input.id;
  let replayed: Batch | undefined;
  if (identity.step) {
    // The id is recorded before the batch is made, so no crash between the two can lead to a second batch.
    const call = await engine.recordStep({ step: identity.step, value: freshId });
    input.id = call.value;
    if (call.seen === "replay") replayed = (await findBatch(c, environment, call.value))?.batch;
  }
  if (replayed && replayed.runCount !== request.runCount) {
    const message = `An earlier attempt sent ${replayed.runCount} items in this batch, and this one ${request.runCount}`;
    throw new Failure(422, message, { code: "replay_mismatch" });
  }
  const { batch, isEarlier } = replayed
    ? { batch: replayed, isEarlier: true }
    : await queue.createBatch({ ...input, requestKey: identity.requestKey });

  const { parentRunId, resumesParent } = input;
  if (parentRunId && (resumesParent || !isEarlier)) {
    try {
      await engine.openBatch({ ...referenceTo(batch), parentRunId, resumesParent, identity });
    } catch (error) {
      const isRefused = error instanceof Failure && error.status < 500;
      // A recorded batch stays open, for the attempt that replays it.
      if (isRefused && batch.id === freshId && !identity.step) await queue.discardBatch(batch.id);
      throw error;
    }
  }
  // A parent that waits on an aborted batch gets a failure for each item that is missing.
  const isClosed = batch.sealedAt !== undefined || (batch.abortedAt !== undefined && resumesParent === true);
  return { batch, isCached: isEarlier && isClosed };
}

async function authorize(c: AppContext, caller: Caller, request: BatchRequest): Promise<void> {
  if (request.taskIdentifiers.length === 0) requireScope(caller, "batchTrigger", [["tasks"]]);
  for (const task of request.taskIdentifiers) requireScope(caller, "batchTrigger", [["tasks", task]]);
  await requireOptionAccess(c, caller, { parentRunId: request.parentRunId });
}

async function describe(c: AppContext, caller: Caller, request: BatchRequest): Promise<NewBatch> {
  const { runCount, parentRunId, idempotencyKey: key } = request;
  const tasks = [...new Set(request.taskIdentifiers)].sort();
  const resumesParent = parentRunId && request.resumeParentOnCompletion ? true : undefined;
  return {
    environment: caller.environment,
    id: newId("batch"),
    runCount,
    tasks,
    parentRunId,
    resumesParent,
    traceparent: TRACEPARENT.exec(c.req.header("traceparent") ?? "")?.[0],
    // The engine keeps results only for a batch that is waited on, so a wait cannot reuse any other.
    idempotency: key ? { key, scope: await sha256Hex(JSON.stringify([tasks, resumesParent])) } : undefined,
    oneTimeToken: await oneTimeTokenOf(caller),
  };
}

/** A token that reads the batch. A browser that may trigger any task may also upload with it. */
export function batchTokenHeaders(
  c: AppContext,
  caller: Caller,
  { id }: Batch,
): Promise<Record<string, string>> {
  const mayUpload =
    c.req.header("x-trigger-client") === "browser" && isAllowed(caller, "batchTrigger", [["tasks"]]);
  return tokenHeaders(caller, [`read:batch:${id}`, ...(mayUpload ? [`write:batch:${id}`] : [])], HOUR);
}
