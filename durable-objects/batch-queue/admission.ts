import type { Batch } from "../../shared/batches.ts";
import { SECOND } from "../../shared/durations.ts";
import type { Environment } from "../../shared/environment.ts";
import { DO_NOT_RETRY, Failure } from "../../shared/failure.ts";
import { BATCH_KEY_TTL_MS, MAX_LISTED_BATCH_TASKS } from "../../shared/limits.ts";
import { type BucketRule, withdraw } from "../../shared/token-bucket.ts";
import type { OneTimeToken } from "../run-engine/client.ts";
import { findBatch, type QueuedBatch, revise, saveBatch } from "./batch-store.ts";
import { abort } from "./expiry.ts";
import type { Queue } from "./queue.ts";

export interface NewBatch extends Pick<Batch, "parentRunId" | "resumesParent" | "traceparent"> {
  environment: Environment;
  /** Used unless one of the keys names an earlier batch. */
  id: string;
  runCount: number;
  tasks: string[];
  /** Constant across the retries of one call. */
  requestKey?: string;
  /** `scope` stands for the batch's tasks: the same key means another batch for other tasks. */
  idempotency?: { key: string; scope: string };
  oneTimeToken?: OneTimeToken;
}

export interface Admission {
  batch: Batch;
  /** Whether it was made by an earlier call, as opposed to this one or a retry of it. */
  isEarlier: boolean;
}

/** A refusal by the rate limit is returned, since throwing it would roll its count back. */
export function createBatch(queue: Queue, input: NewBatch): Admission | Failure {
  const { id, requestKey, idempotency, oneTimeToken } = input;
  queue.state.environment = input.environment;
  const keys = {
    request: requestKey && `request/${requestKey}`,
    idempotency: idempotency && `idempotency/${idempotency.scope}/${idempotency.key}`,
    token: oneTimeToken && `token/${oneTimeToken.hash}`,
  };

  const retried = findBatch(queue, id) ?? batchByKey(queue, keys.request);
  if (retried) return { batch: sameSize(retried, input), isEarlier: false };
  if (idByKey(queue, keys.token)) {
    throw new Failure(422, "This one-time token has already been used", { code: "token_used" });
  }

  const earlier = batchByKey(queue, keys.idempotency);
  if (earlier && earlier.batch.abortedAt === undefined) {
    return { batch: earlier.batch.sealedAt ? earlier.batch : sameSize(earlier, input), isEarlier: true };
  }

  const refusal = charge(queue, input);
  if (refusal) return refusal;
  const batch = insertBatch(queue, input);
  putKey(queue, keys.request, id, queue.now + BATCH_KEY_TTL_MS);
  putKey(queue, keys.idempotency, id, queue.now + BATCH_KEY_TTL_MS);
  if (oneTimeToken) putKey(queue, keys.token, id, oneTimeToken.expiresAt);
  return { batch, isEarlier: false };
}

/** Aborts and refunds a batch whose parent the engine refused, before its id has been returned to the caller. */
export function discardBatch(queue: Queue, id: string): void {
  const queued = findBatch(queue, id);
  if (!queued || queued.batch.receivedCount > 0 || queued.batch.abortedAt !== undefined) return;
  abort(queue, queued);
  const { bucket } = queue.state;
  if (bucket) queue.state.bucket = { ...bucket, tokens: bucket.tokens + queued.batch.runCount };
}

function sameSize({ batch }: QueuedBatch, { runCount }: NewBatch): Batch {
  if (batch.runCount === runCount) return batch;
  throw new Failure(422, `That key belongs to a batch of ${batch.runCount} items, not ${runCount}`, {
    code: "key_reused",
  });
}

function insertBatch(queue: Queue, input: NewBatch): Batch {
  const { now, state } = queue;
  const queued: QueuedBatch = {
    number: ++state.sequence,
    batch: {
      id: input.id,
      revision: 0,
      runCount: input.runCount,
      tasks: input.tasks.slice(0, MAX_LISTED_BATCH_TASKS),
      idempotencyKey: input.idempotency?.key,
      parentRunId: input.parentRunId,
      resumesParent: input.resumesParent,
      traceparent: input.traceparent,
      receivedCount: 0,
      processedCount: 0,
      failedCount: 0,
      resendableCount: 0,
      createdAt: now,
      updatedAt: now,
    },
    oneTimeToken: input.oneTimeToken?.hash,
    deficit: 0,
    failures: 0,
    flushedRevision: 0,
    expiresAt: now + queue.settings.BATCH_SEAL_TIMEOUT_MS,
  };
  revise(queue, queued);
  saveBatch(queue, queued);
  state.counters.batchesCreated++;
  return queued.batch;
}

function charge({ state, settings, now }: Queue, { environment, runCount }: NewBatch): Failure | undefined {
  const { limits, organization } = environment;
  const rule: BucketRule = {
    capacity: limits.batchRateLimitMax ?? settings.BATCH_RATE_LIMIT_MAX,
    refillTokens: limits.batchRateLimitRefillRate ?? settings.BATCH_RATE_LIMIT_REFILL_RATE,
    refillIntervalMs: limits.batchRateLimitRefillIntervalMs ?? settings.BATCH_RATE_LIMIT_REFILL_INTERVAL,
  };
  const withdrawal = withdraw(state.bucket, rule, runCount, now);
  if (withdrawal.allowed) {
    state.bucket = withdrawal.bucket;
    return undefined;
  }
  state.counters.batchesRateLimited++;
  if (runCount > rule.capacity) {
    return new Failure(
      422,
      `A batch of ${runCount} items can never fit this environment's rate limit of ${rule.capacity}. ` +
        "Send smaller batches, or raise the limit: " +
        `tideway admin orgs update ${organization.slug} --batch-rate-limit-max ${runCount}`,
      { code: "batch_exceeds_rate_limit", headers: DO_NOT_RETRY },
    );
  }
  const { tokens } = withdrawal.bucket;
  const seconds = Math.ceil((withdrawal.availableAt - now) / SECOND);
  return new Failure(
    429,
    `Batch rate limit: ${tokens} of ${runCount} items fit now, and all in ${seconds} s`,
    {
      code: "rate_limited",
      headers: {
        "x-ratelimit-limit": String(rule.capacity),
        "x-ratelimit-remaining": String(tokens),
        // The official client reads this as milliseconds, and sleeps until then.
        "x-ratelimit-reset": String(withdrawal.availableAt),
        "retry-after": String(seconds),
      },
    },
  );
}

function idByKey({ sql, now }: Queue, key: string | undefined): string | undefined {
  if (!key) return undefined;
  return sql.first<{ id: string }>(
    "SELECT batch_id AS id FROM batch_keys WHERE key = ? AND expires_at > ?",
    key,
    now,
  )?.id;
}

function batchByKey(queue: Queue, key: string | undefined): QueuedBatch | undefined {
  const id = idByKey(queue, key);
  return id === undefined ? undefined : findBatch(queue, id);
}

function putKey({ sql }: Queue, key: string | undefined, id: string, expiresAt: number): void {
  if (key) sql.run("INSERT OR REPLACE INTO batch_keys VALUES (?, ?, ?)", key, id, expiresAt);
}
