import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { MEMORY_WAIT_MS } from "./limits.ts";
import { MemoryBudget } from "./memory-budget.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

test("a wait for memory that is never freed ends in a 503", async () => {
  const budget = new MemoryBudget(1_000_000);
  budget.lease().resize(600_000);
  const waited = budget
    .lease()
    .waitFor(600_000)
    .catch((error) => error.status);
  await vi.advanceTimersByTimeAsync(2 * MEMORY_WAIT_MS);
  expect([await waited, budget.freeBytes]).toEqual([503, 400_000]);
});

test("the lease of a cancelled invocation lapses, and is not given back twice", () => {
  const budget = new MemoryBudget(1_000_000);
  const lease = budget.lease();
  lease.resize(600_000);
  vi.clearAllTimers();
  vi.advanceTimersByTime(20_000);
  expect(budget.freeBytes).toBe(1_000_000);
  lease.release();
  expect(budget.freeBytes).toBe(1_000_000);
});
