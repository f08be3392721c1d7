/** Holds up to `capacity` tokens, and gains `refillTokens` at the end of each whole interval. */
export interface BucketRule {
  readonly capacity: number;
  readonly refillTokens: number;
  readonly refillIntervalMs: number;
}

export interface Bucket {
  readonly tokens: number;
  /** When the current interval began. */
  readonly refilledAt: number;
}

export type Withdrawal =
  | { readonly allowed: true; readonly bucket: Bucket }
  | {
      readonly allowed: false;
      readonly bucket: Bucket;
      /** When the same withdrawal will succeed: `Infinity` if it exceeds the capacity. */
      readonly availableAt: number;
    };

/** The bucket as it stands at `now`. One that was never used is full. */
export function refill(bucket: Bucket | undefined, rule: BucketRule, now: number): Bucket {
  if (bucket !== undefined) {
    const intervals = Math.max(0, Math.floor((now - bucket.refilledAt) / rule.refillIntervalMs));
    const tokens = bucket.tokens + intervals * rule.refillTokens;
    if (tokens < rule.capacity) {
      return { tokens, refilledAt: bucket.refilledAt + intervals * rule.refillIntervalMs };
    }
  }
  return { tokens: rule.capacity, refilledAt: now };
}

/** Takes `cost` tokens, all or nothing. */
export function withdraw(
  previous: Bucket | undefined,
  rule: BucketRule,
  cost: number,
  now: number,
): Withdrawal {
  const bucket = refill(previous, rule, now);
  if (cost <= bucket.tokens) {
    return { allowed: true, bucket: { ...bucket, tokens: bucket.tokens - cost } };
  }
  const intervals = cost > rule.capacity ? Infinity : Math.ceil((cost - bucket.tokens) / rule.refillTokens);
  return {
    allowed: false,
    bucket,
    availableAt: bucket.refilledAt + intervals * rule.refillIntervalMs,
  };
}
