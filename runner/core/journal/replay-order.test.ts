import { expect, test } from "vitest";
import { REPLAY_RACE_PATIENCE_MS, REPLAY_SKIP_PATIENCE_MS } from "../../../shared/limits.ts";
import type { Recorded } from "./records.ts";
import { ReplayOrder } from "./replay-order.ts";

/** Each call is the position after which it was made, and that of its own result. */
function replayOf(...places: [after: number, position?: number][]) {
  const calls: Recorded[] = places.map(([after, position], number) => ({
    key: `g#${number}`,
    group: "g",
    position,
    isKept: false,
    record: { scope: "", number, after, gapMs: 0, branch: "" },
  }));
  const order = new ReplayOrder(calls);
  const make = (call: Recorded) => order.noteClaimed(Object.assign(call, { claim: 0 }));
  return { calls, order, make };
}

test("a race's winner comes first, and only once the loser has been called too", () => {
  const {
    calls: [loser, winner],
    order,
    make,
  } = replayOf([0, 2], [0, 1]);
  make(winner);
  expect([order.head, order.isHeadFree]).toEqual([winner, false]);
  make(loser);
  expect(order.isHeadFree).toBe(true);
  order.takeHead();
  expect([order.head, order.hasCaughtUp]).toEqual([loser, false]);
  order.takeHead();
  expect(order.hasCaughtUp).toBe(true);
});

test("a call that was left open is due after the result before it, and ends the replay", () => {
  const {
    calls: [first, open],
    order,
    make,
  } = replayOf([0, 1], [1]);
  make(first);
  expect(order.isDue(open)).toBe(false);
  order.takeHead();
  expect([order.isDue(open), order.hasCaughtUp]).toEqual([true, false]);
  make(open);
  expect(order.hasCaughtUp).toBe(true);
});

test.for([
  ["skipped", 1, REPLAY_SKIP_PATIENCE_MS],
  ["raced", 0, REPLAY_RACE_PATIENCE_MS],
] as const)("a call that does not come is passed as %s", ([passed, after, patienceMs]) => {
  const {
    calls: [missing, ready],
    order,
    make,
  } = replayOf([0, 1], [after, 2]);
  make(ready);
  expect(order.missingBefore(2)).toEqual([missing]);
  expect(order.patienceMs([missing], ready)).toBe(patienceMs);
  order.pass([missing], ready);
  expect([missing.passed, order.head, order.isHeadFree]).toEqual([passed, ready, true]);
});
