import fc from "fast-check";
import { expect, test } from "vitest";
import { axisTicks, timeTicks } from "./scale.ts";

test("an axis covers its data in a few whole steps", () => {
  expect(axisTicks(0)).toEqual([0, 1, 2]);
  expect(axisTicks(730)).toEqual([0, 200, 400, 600, 800]);
  fc.assert(
    fc.property(fc.nat(), (max) => {
      const ticks = axisTicks(max);
      expect(ticks.at(-1)).toBeGreaterThanOrEqual(max);
      expect(ticks.length).toBeLessThanOrEqual(5);
      expect(ticks.every(Number.isInteger)).toBe(true);
    }),
    { seed: 1 },
  );
});

test("time labels are round on the local clock, inside the span, and fit the room", () => {
  const fromMs = new Date(2026, 0, 5, 10, 7).getTime();
  const { ticks } = timeTicks(fromMs, fromMs + 3_600_000, 5);
  expect(ticks.map((ms) => new Date(ms).toTimeString().slice(0, 5))).toEqual([
    "10:15",
    "10:30",
    "10:45",
    "11:00",
  ]);
});
