import { expect, test } from "vitest";
import { formatDuration, formatPercent, formatRelative } from "./format.ts";

test.each([
  [-5, "0ms"],
  [999, "999ms"],
  [999.6, "1.0s"],
  [59_999, "59.9s"],
  [60_000, "1m"],
  [3_599_999, "59m 59s"],
  [3_660_000, "1h 1m"],
  [183_600_000, "2d 3h"],
])("%d ms reads %s", (ms, text) => {
  expect(formatDuration(ms)).toBe(text);
});

test("only all of something is 100%", () => {
  expect([formatPercent(99_999, 100_000), formatPercent(3, 3), formatPercent(0, 0)]).toEqual([
    "99.9%",
    "100%",
    "0%",
  ]);
});

test("relative times go both ways", () => {
  expect([-90_000, -4000, 30_000, 172_800_000].map((ms) => formatRelative(ms, 0))).toEqual([
    "1m ago",
    "just now",
    "in 30s",
    "in 2d",
  ]);
});
