import fc from "fast-check";
import { expect, it } from "vitest";
import { MAX_LOG_MESSAGE_LENGTH, MAX_LOG_PROPERTIES_LENGTH } from "../../shared/limits.ts";
import { clipMessage, loggable } from "./log-format.ts";

it("pictures errors, collections and cycles", () => {
  const cycle: any = { n: 1n };
  cycle.self = cycle;
  const error = Object.assign(new RangeError("out", { cause: "why" }), { code: "E1" });
  expect(loggable({ error, cycle, map: new Map([["k", new Set([1])]]), at: new Date(0) })).toEqual({
    error: { name: "RangeError", message: "out", stack: error.stack, cause: "why", code: "E1" },
    cycle: { n: "1", self: "[circular]" },
    map: { k: [1] },
    at: "1970-01-01T00:00:00.000Z",
  });
});

it("clips a message only past its limit, and bounds properties", () => {
  const longest = "x".repeat(MAX_LOG_MESSAGE_LENGTH);
  expect([clipMessage(longest), clipMessage(`${longest}y`)]).toEqual([longest, `${longest}…`]);
  const huge = loggable({ rows: Array(100_000).fill({ text: "x".repeat(100) }) });
  expect(JSON.stringify(huge).length).toBeLessThan(MAX_LOG_PROPERTIES_LENGTH * 1.1);
});

it("makes JSON of anything", () => {
  const anything = fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
  });
  const check = (value: unknown) => expect(JSON.stringify(loggable({ value }))).toMatch(/^\{"value":/);
  fc.assert(
    fc.property(anything, (value) => {
      check(value);
    }),
    { seed: 6 },
  );
});
