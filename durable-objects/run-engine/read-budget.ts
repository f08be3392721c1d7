/** Cloudflare fails an overloaded object's requests alike, so the engine refuses reads before it comes to that. */
import { BoundedMap } from "../../shared/bounded-map.ts";
import { SECOND } from "../../shared/durations.ts";
import { Failure } from "../../shared/failure.ts";
import { ENGINE_BURST_SECONDS, MAX_RATE_LIMIT_BUCKETS } from "../../shared/limits.ts";
import { type Bucket, withdraw } from "../../shared/token-bucket.ts";

/** Calls that no trigger, result or wait depends on. */
const SHEDDABLE_CALLS: ReadonlySet<string> = new Set([
  "getRun",
  "getChildren",
  "listSteps",
  "getOpenWaits",
  "getWaitingRuns",
  "getBatchProgress",
  "getOverview",
  "listLimits",
  "listSchedules",
  "listVersions",
  "flushed",
  "awaitRunChange",
  "awaitSetChanges",
  "awaitStream",
]);

const ENGINE_BUSY = "engine_busy";

function engineBusy(retryAt: number): Failure {
  return new Failure(429, "This environment is too busy to serve reads; try again shortly", {
    code: ENGINE_BUSY,
    headers: { "retry-after": "1", "x-ratelimit-reset": String(retryAt) },
  });
}

export class ReadBudget {
  readonly #rate: number;
  #bucket: Bucket | undefined;

  constructor(requestsPerSecond: number) {
    this.#rate = requestsPerSecond;
  }

  /** Every request spends from the budget, but only a read is refused when there is none. */
  count(name: string, now: number): void {
    const rate = this.#rate;
    const rule = { capacity: rate * ENGINE_BURST_SECONDS, refillTokens: rate, refillIntervalMs: SECOND };
    const withdrawal = withdraw(this.#bucket, rule, 1, now);
    this.#bucket = withdrawal.bucket;
    if (!withdrawal.allowed && SHEDDABLE_CALLS.has(name)) throw engineBusy(withdrawal.availableAt);
  }
}

const shedUntil = new BoundedMap<string, number>(MAX_RATE_LIMIT_BUCKETS);

/** The caller's side. A refusal costs the engine a request too, so after one this isolate refuses for it. */
export async function unlessShedding<T>(
  environmentId: string,
  name: string,
  call: () => Promise<T>,
): Promise<T> {
  if (!SHEDDABLE_CALLS.has(name)) return call();
  const until = shedUntil.get(environmentId) ?? 0;
  if (until > Date.now()) throw engineBusy(until);
  try {
    return await call();
  } catch (error) {
    if (error instanceof Failure && error.details.code === ENGINE_BUSY) {
      const retryAt = Number(error.details.headers?.["x-ratelimit-reset"]);
      shedUntil.set(environmentId, Math.min(retryAt, Date.now() + SECOND));
    }
    throw error;
  }
}
