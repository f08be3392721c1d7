import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Failure } from "../../../shared/failure.ts";
import { checkTiming, cronTimesAfter, nextTick } from "./cron.ts";

const NOW = Date.parse("2027-03-01T00:00:30Z");
const times = (cron, timezone, from, count) =>
  cronTimesAfter({ cron, timezone }, Date.parse(from), count).map((at) => new Date(at).toISOString());

describe("cron times", () => {
  test("a daily time that the clocks skip still fires that day", () => {
    expect(times("30 2 * * *", "America/New_York", "2027-03-13T12:00:00Z", 2)).toEqual([
      "2027-03-14T07:00:00.000Z",
      "2027-03-15T06:30:00.000Z",
    ]);
  });

  test("a daily time that the clocks repeat fires once, even when asked from between the two", () => {
    expect(times("30 1 * * *", "America/New_York", "2027-11-06T12:00:00Z", 1)).toEqual([
      "2027-11-07T05:30:00.000Z",
    ]);
    for (const from of ["2027-11-07T05:30:00Z", "2027-11-07T06:10:00Z"]) {
      expect(times("30 1 * * *", "America/New_York", from, 1)).toEqual(["2027-11-08T06:30:00.000Z"]);
    }
  });

  test("L means the last day, or the last such weekday", () => {
    expect(times("0 0 L * *", "UTC", "2028-02-01T00:00:00Z", 1)).toEqual(["2028-02-29T00:00:00.000Z"]);
    expect(times("0 0 * * 1L", "UTC", "2027-03-01T00:00:00Z", 1)).toEqual(["2027-03-29T00:00:00.000Z"]);
  });
});

describe("windows", () => {
  test("a start falls in its window, before the next cron time, at the same offset each time", () => {
    const windows = fc.constantFrom(["0m", 0], ["10m", 600_000], ["24h", 3_600_000], ["50%", 1_800_000]);
    fc.assert(
      fc.property(fc.string(), windows, (seed, [window, lengthMs]) => {
        const timing = { cron: "0 * * * *", timezone: "UTC", window };
        const first = nextTick(timing, NOW, seed);
        const second = nextTick(timing, first.nominalAt, seed);
        const offsetMs = first.effectiveAt - first.nominalAt;
        expect(offsetMs).toBeGreaterThanOrEqual(0);
        expect(offsetMs).toBeLessThan(Math.max(lengthMs, 1));
        expect(second.effectiveAt - second.nominalAt).toBe(offsetMs);
      }),
      { seed: 5, numRuns: 40 },
    );
  });

  test("different schedules start at different times", () => {
    const timing = { cron: "0 * * * *", timezone: "UTC", window: "30m" };
    const starts = ["sched_a", "sched_b", "sched_c"].map((id) => nextTick(timing, NOW, id).effectiveAt);
    expect(new Set(starts).size).toBe(3);
  });
});

describe("checkTiming", () => {
  test.each([
    [{ cron: "nonsense" }, /Invalid cron/],
    [{ cron: "2030-01-01T00:00:00" }, /Invalid cron/],
    [{ cron: "0 0 31 2 *" }, /never fires/],
    [{ timezone: "Mars/Olympus" }, /time zone/],
    [{ window: "25h" }, /window/],
    [{ window: "101%" }, /window/],
    [{ window: "30s" }, /window/],
  ])("refuses %o", (fault, message) => {
    expect(() => checkTiming({ cron: "0 * * * *", timezone: "UTC", ...fault }, NOW)).toThrow(message);
  });

  test("any pattern is either usable or refused with a failure", () => {
    const field = fc.stringMatching(/^[0-9*/,L#W?-]{1,4}$/);
    fc.assert(
      fc.property(fc.array(fc.oneof(field, fc.constant("*")), { minLength: 4, maxLength: 7 }), (fields) => {
        const timing = { cron: fields.join(" "), timezone: "UTC" };
        try {
          checkTiming(timing, NOW);
        } catch (error) {
          return error instanceof Failure;
        }
        return nextTick(timing, NOW, "seed").nominalAt > NOW;
      }),
      { seed: 5, numRuns: 500 },
    );
  });
});
