import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { type Bucket, refill, withdraw } from "./token-bucket.ts";

const rule = { capacity: 100, refillTokens: 10, refillIntervalMs: 1000 };
const requests = fc.array(
  fc.record({ afterMs: fc.nat(3000), cost: fc.integer({ min: 1, max: rule.capacity }) }),
);

describe("token bucket", () => {
  it("starts full, and can never give more than its capacity", () => {
    expect(withdraw(undefined, rule, 100, 0)).toMatchObject({ allowed: true });
    expect(withdraw(undefined, rule, 101, 0)).toMatchObject({ availableAt: Infinity });
  });

  it("keeps the part of an interval that has already passed", () => {
    const bucket = refill({ tokens: 0, refilledAt: 0 }, rule, 1900);
    expect(bucket.tokens).toBe(10);
    expect(refill(bucket, rule, 2000).tokens).toBe(20);
  });

  it("loses nothing when the clock steps back", () => {
    expect(refill({ tokens: 5, refilledAt: 5000 }, rule, 0).tokens).toBe(5);
  });

  it("holds its rate, and names the first moment at which a refused request fits", () => {
    fc.assert(
      fc.property(requests, (steps) => {
        let bucket: Bucket | undefined;
        let now = 0;
        let given = 0;
        for (const { afterMs, cost } of steps) {
          now += afterMs;
          const result = withdraw(bucket, rule, cost, now);
          bucket = result.bucket;
          if (result.allowed) {
            given += cost;
          } else {
            expect(withdraw(bucket, rule, cost, result.availableAt - 1).allowed).toBe(false);
            expect(withdraw(bucket, rule, cost, result.availableAt).allowed).toBe(true);
          }
          expect(given).toBeLessThanOrEqual(100 + 10 * Math.floor(now / 1000));
        }
      }),
      { seed: 4 },
    );
  });
});
