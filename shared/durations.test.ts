import fc from "fast-check";
import { expect, test } from "vitest";
import { parseDuration, parseTime } from "./durations.ts";

test.each([
  ["90s", 90_000],
  ["2h30m", 9_000_000],
  ["1hr5ms", 3_600_005],
  ["1w1d", 691_200_000],
  ["0s", 0],
  ["36500d", 3_153_600_000_000],
])("%s is %i ms", (text, ms) => expect(parseDuration(text)).toBe(ms));

test.each(["", "5", "h", "-1s", "1.5h", "1h ", "1y", "36500d1s"])("%j is not a duration", (text) => {
  expect(parseDuration(text)).toBeUndefined();
});

test("a time is a duration from now or an ISO date, and nothing looser", () => {
  const times = ["1m", "1970-01-02T00:00:00Z", "soon 1", "9999-01-01"].map((text) => parseTime(text, 5));
  expect(times).toEqual([60_005, 86_400_000, undefined, undefined]);
});

test("any text gives a valid date or nothing", () => {
  const text = fc.oneof(
    fc.string({ unit: "binary" }),
    fc.string({ unit: fc.constantFrom(..."0199-wdhrmsTZ:".split("")) }),
  );
  fc.assert(
    fc.property(text, (input) => {
      expect(() => new Date(parseTime(input, 0) ?? 0).toISOString()).not.toThrow();
    }),
    { seed: 5, numRuns: 2000 },
  );
});
