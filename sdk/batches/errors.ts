import { messageOf } from "../../shared/failure.ts";
import { matchAcrossCopies } from "../core/copies.ts";
import { ApiError } from "../core/http.ts";

export type BatchPhase = "offload" | "create" | "stream";

const ACTIVITY: Record<BatchPhase, string> = {
  offload: "store a large payload of",
  create: "create",
  stream: "upload",
};

/** A batch could not be sent. In the `stream` phase it exists, and the items that arrived will run. */
export class BatchTriggerError extends Error {
  static {
    matchAcrossCopies(this, "BatchTriggerError");
  }

  override readonly name = "BatchTriggerError";
  readonly phase: BatchPhase;
  readonly batchId?: string;
  readonly itemCount: number;
  readonly apiError?: ApiError;
  readonly isRateLimited: boolean;
  /** When rate limited, how long until the batch would fit. */
  readonly retryAfterMs?: number;

  constructor(details: { phase: BatchPhase; batchId?: string; itemCount: number; cause: unknown }) {
    const { phase, batchId, itemCount, cause } = details;
    super(`Could not ${ACTIVITY[phase]} ${batchId ?? "the batch"}: ${messageOf(cause)}`, { cause });
    this.phase = phase;
    this.batchId = batchId;
    this.itemCount = itemCount;
    this.apiError = cause instanceof ApiError ? cause : undefined;
    this.isRateLimited = this.apiError?.status === 429;
    if (this.isRateLimited) {
      this.retryAfterMs = Math.max(0, Number(this.apiError?.headers?.get("x-ratelimit-reset")) - Date.now());
    }
  }
}
