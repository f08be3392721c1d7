import { expect, test } from "vitest";
import { fingerprintOf } from "./fingerprint.ts";
import { Matcher, ReplayDivergedError } from "./matcher.ts";

/** Each call is its arguments, and what else is known of it. */
function replayOf(matching, recorded: [unknown, object?][]) {
  const recordOf = (args, number: number, more = {}) => ({
    scope: "",
    number,
    after: 0,
    gapMs: 0,
    fingerprint: matching === "step" ? undefined : fingerprintOf(args, 0, 0),
    ...more,
  });
  const matcher = new Matcher(() => true);
  recorded.forEach(([args, more], index) =>
    matcher.add({ key: `g#${index}`, group: "g", record: recordOf(args, index, more), isKept: false }),
  );
  let index = 0;
  const call = (args, more?) => {
    const arrival = {
      group: "g",
      index: index++,
      label: "The call",
      matching,
      record: recordOf(args, 99, more),
    };
    const proposal = matcher.propose(arrival);
    matcher.claim(arrival, proposal);
    return `${proposal.recorded?.key ?? "new"} ${proposal.confidence}`;
  };
  return { matcher, call };
}

test("equal arguments find their record in any order, and each record goes once", () => {
  const { call } = replayOf("arguments", [["a"], ["b"], ["a"]]);
  expect(["b", "a", "a", "a"].map((args) => call(args))).toEqual([
    "g#1 sure",
    "g#0 sure",
    "g#2 sure",
    "new sure",
  ]);
});

test("among equal arguments, a call takes the record of its own branch", () => {
  const { call } = replayOf("arguments", [
    ["a", { branch: "/0" }],
    ["a", { branch: "/1" }],
  ]);
  expect(call("a", { branch: "/1" })).toBe("g#1 sure");
});

test("changed arguments take the closest record, as a guess", () => {
  const { call } = replayOf("arguments", [[{ n: 1, id: "x" }], [{ n: 2, id: "y" }]]);
  expect([call({ n: 2, id: "p" }), call({ n: 1, id: "q" })]).toEqual(["g#1 doubtful", "g#0 likely"]);
});

test("a call whose record has gone to a guess diverges, as do records left over after one", () => {
  const { call, matcher } = replayOf("arguments", [[1], [2]]);
  call(99);
  expect(() => matcher.refuseLeftovers()).toThrow("fewer times");
  expect(() => call(1)).toThrow(ReplayDivergedError);
});

test("a wait on one token never takes another's record", () => {
  expect(replayOf("identity", [["token a"]]).call("token b")).toBe("new sure");
});

test("a wait may stand for one of like length, and not for a much shorter one", () => {
  const wait = (ms: number) => replayOf("duration", [[1000, { lengthMs: 1000 }]]).call(ms, { lengthMs: ms });
  expect([wait(1200), wait(60_000)]).toEqual(["g#0 doubtful", "new sure"]);
});

test("steps of one name go by branch, and are refused when nothing tells them apart", () => {
  const { call } = replayOf("step", [
    [0, { branch: "/0" }],
    [0, { branch: "/1" }],
  ]);
  expect(call(0, { branch: "/1" })).toBe("g#1 sure");
  expect(() =>
    replayOf("step", [
      [0, { isUnordered: true }],
      [0, { isUnordered: true }],
    ]).call(0),
  ).toThrow("name of its own");
});
