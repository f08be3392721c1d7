import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { Shares } from "./shares.ts";

/** Each environment asks at its own pace for `seconds`. Returns what each was granted. */
function granted(rate: number, askers: { everyMs: number; wanted: number }[], seconds: number): number[] {
  const shares = new Shares(rate, 0);
  const totals = askers.map(() => 0);
  for (let now = 10; now <= seconds * 1000; now += 10) {
    for (const [index, { everyMs, wanted }] of askers.entries()) {
      if (now % everyMs === 0) totals[index]! += shares.acquire(`env_${index}`, wanted, now).items;
    }
    expect(totals.reduce((a, b) => a + b)).toBeLessThanOrEqual((rate * now) / 1000 + 1e-6);
  }
  return totals;
}

describe("the global rate", () => {
  it("is held, used and shared evenly, however often each environment asks", () => {
    const paces = fc.array(fc.constantFrom(10, 50, 100, 250), { minLength: 1, maxLength: 5 });
    fc.assert(
      fc.property(fc.integer({ min: 5, max: 5000 }), paces, (rate, everyMs) => {
        const askers = everyMs.map((ms) => ({ everyMs: ms, wanted: 1e6 }));
        const fairShare = (rate * 10) / askers.length;
        for (const total of granted(rate, askers, 10)) {
          // The slowest first asks, and last collects, a quarter of a second from either end.
          expect(Math.abs(total - fairShare)).toBeLessThanOrEqual(rate * 0.3 + 2);
        }
      }),
      { seed: 4, numRuns: 30 },
    );
  });

  it("gives a busy environment what a quiet one leaves", () => {
    const askers = [
      { everyMs: 100, wanted: 1e6 },
      { everyMs: 1000, wanted: 10 },
    ];
    const [busy, quiet] = granted(1000, askers, 10);
    expect(quiet).toBeGreaterThanOrEqual(50);
    expect(busy).toBeGreaterThan(9800);
  });

  it("stops setting items aside for an environment that has gone", () => {
    const shares = new Shares(1000, 0);
    shares.acquire("gone", 1e6, 0);
    shares.acquire("busy", 1e6, 2000);
    expect(shares.acquire("busy", 1e6, 2500).items).toBe(500);
  });
});
