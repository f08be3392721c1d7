import type { BatchItemError, BatchSummary } from "../../shared/batches.ts";
import { type RequestOptions, request } from "../core/http.ts";
import { type CreatedBatch, handleOf } from "./send.ts";
import type { BatchRunHandle, RetrievedBatch } from "./types.ts";

type WireBatch = BatchSummary & {
  runs: string[];
  processing: { completedAt?: string; errors: BatchItemError[] };
};

function pathOf(batchId: string, version = 3): string {
  return `/api/v${version}/batches/${encodeURIComponent(batchId)}`;
}

/** A batch with its run ids, in item order. */
export async function retrieve(batchId: string, options?: RequestOptions): Promise<RetrievedBatch> {
  const { data } = await request<WireBatch>("GET", pathOf(batchId, 2), options);
  const { completedAt, errors } = data.processing;
  return {
    ...data,
    createdAt: new Date(data.createdAt),
    updatedAt: new Date(data.updatedAt),
    processing: { completedAt: completedAt ? new Date(completedAt) : undefined, errors },
  };
}

/** A batch's status and counts alone. It costs the same at any size, so it suits polling. */
export async function progress(
  batchId: string,
  options?: RequestOptions,
): Promise<Pick<BatchSummary, "id" | "status" | "runCount" | "counts">> {
  return (await request<BatchSummary>("GET", pathOf(batchId), options)).data;
}

/** Each item that could not be triggered, in order. */
export async function* listErrors(batchId: string, options?: RequestOptions): AsyncGenerator<BatchItemError> {
  for (let from: number | undefined = 0; from !== undefined; ) {
    const { data }: { data: { errors: BatchItemError[]; next?: number } } = await request(
      "GET",
      `${pathOf(batchId)}/errors?from=${from}`,
      options,
    );
    yield* data.errors;
    from = data.next;
  }
}

/** Sends the items that could not be triggered again, as a new batch. */
export async function resendFailed(batchId: string, options?: RequestOptions): Promise<BatchRunHandle> {
  return handleOf(await request<CreatedBatch>("POST", `${pathOf(batchId)}/resend`, options));
}
