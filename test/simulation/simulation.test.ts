import { createRequire } from "node:module";
import { expect, onTestFinished, test, vi } from "vitest";

// Loaded by Node itself, where it runs much faster than through the test runner's module wrappers.
const { simulate } = createRequire(import.meta.url)("./simulate.ts");

// SIMULATION_SEEDS=5000 plays more seeds; SIMULATION_FIRST_SEED=17 SIMULATION_SEEDS=1 replays one.
const first = Number(process.env.SIMULATION_FIRST_SEED ?? 1);
const seeds = Number(process.env.SIMULATION_SEEDS ?? 300);

test(`keeps every promise through ${seeds} seeded storms`, { timeout: 60_000 + seeds * 1000 }, () => {
  // The engine logs a timer that throws and carries on, which here must count as a failure.
  const logged = vi.spyOn(console, "error");
  onTestFinished(() => logged.mockRestore());
  const seen = new Set();
  for (let seed = first; seed < first + seeds; seed++) {
    try {
      for (const event of Object.keys(simulate(seed).tally)) seen.add(event);
      expect(logged).not.toHaveBeenCalled();
    } catch (error) {
      throw new Error(`Seed ${seed} failed`, { cause: error });
    }
  }
  if (seeds < 100) return;
  const outcomes = [
    "COMPLETED_SUCCESSFULLY",
    "COMPLETED_WITH_ERRORS",
    "CANCELED",
    "CRASHED",
    "EXPIRED",
    "TIMED_OUT",
  ];
  const expected = [
    ...outcomes.map((status) => `run ${status}`),
    "resume in place",
    "resume elsewhere",
    "step given back",
    "withdrawal",
    "fenced chunk",
    "rate limit reached",
    "limit exhausted",
    "budget reached",
  ];
  expect([...seen]).toEqual(expect.arrayContaining(expected));
});

test("a seed replays exactly, and another differs", () => {
  expect(simulate(7)).toEqual(simulate(7));
  expect(simulate(8).trace).not.toBe(simulate(7).trace);
});
