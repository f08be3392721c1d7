import { type ApiCall, type RequestOptions, request } from "../core/http.ts";
import { resolveIdempotencyKey } from "../tasks/idempotency-keys.ts";
import { BatchTriggerError } from "./errors.ts";
import type { BatchLines } from "./lines.ts";
import type { BatchRunHandle, BatchTriggerOptions } from "./types.ts";
import { uploadLines } from "./upload.ts";

export interface SendOptions extends BatchTriggerOptions {
  parent?: { runId: string; waits: boolean; headers: Record<string, string> };
  requestOptions?: RequestOptions;
  /** Used for the call that creates the batch. */
  fetch?: ApiCall["fetch"];
}

export interface CreatedBatch {
  id: string;
  runCount: number;
  isCached: boolean;
  enqueuedCount: number;
}

export function handleOf({ data, headers }: { data: CreatedBatch; headers: Headers }): BatchRunHandle {
  const { id, runCount, isCached } = data;
  return { batchId: id, runCount, isCached, publicAccessToken: headers.get("x-trigger-jwt") ?? "" };
}

/** Creates a batch, then uploads whichever of its lines the server lacks. */
export async function sendBatch({ lines, tasks }: BatchLines, options: SendOptions): Promise<BatchRunHandle> {
  const { parent, onProgress, requestOptions } = options;
  let batchId: string | undefined;
  try {
    const created = await request<CreatedBatch>("POST", "/api/v3/batches", {
      ...requestOptions,
      headers: parent?.headers,
      fetch: options.fetch,
      json: {
        runCount: lines.length,
        taskIdentifiers: tasks,
        parentRunId: parent?.runId,
        resumeParentOnCompletion: parent?.waits,
        ...(await resolveIdempotencyKey(options.idempotencyKey)),
      },
    });
    const { id, isCached, enqueuedCount } = created.data;
    batchId = id;
    if (!isCached)
      await uploadLines({ batchId, lines, isResumed: enqueuedCount > 0, onProgress, requestOptions });
    return handleOf(created);
  } catch (cause) {
    throw new BatchTriggerError({
      phase: batchId ? "stream" : "create",
      batchId,
      itemCount: lines.length,
      cause,
    });
  }
}
