import { expect, test } from "vitest";
import { BULK_PAGE_RUNS, MAX_PENDING_BULK_ACTIONS } from "../../../shared/limits.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";
import { nextPage, takePage } from "./pages.ts";

const RUNS = 600;

function setUp(count: number) {
  const sql = nodeSql();
  const rig = engineRig(sql, { limits: { runConcurrency: 1 } });
  const runner = rig.connect([{ id: "t" }]);
  const runIds = Array.from({ length: count }, () => rig.trigger("t", "old", { delay: "1d" }));
  const step = (type) =>
    rig.transact((tx) => {
      const page = nextPage(tx, type);
      if (page) takePage(tx, page.actionId);
      return page;
    });
  const start = (type, ids = runIds) => rig.call.createBulkAction({ type, runIds: ids });
  return { ...rig, sql, runner, runIds, step, start };
}

test("each run is replayed once, and other runs of the task do not wait behind the replays", () => {
  const { call, sql, runner, trigger, step, start } = setUp(RUNS);
  const action = start("REPLAY");
  while (step("REPLAY"));
  const counts = { total: RUNS, success: RUNS, failure: 0 };
  expect(call.getBulkAction(action)).toMatchObject({ status: "COMPLETED", counts });
  const replays =
    "SELECT count(record ->> 'replayOf') AS made, count(DISTINCT record ->> 'replayOf') AS of FROM runs";
  expect(sql.first(replays)).toEqual({ made: RUNS, of: RUNS });
  trigger("t", "fresh");
  expect(runner.workOff(3)).toContain("fresh");

  const cancel = start("CANCEL");
  while (step("CANCEL"));
  expect(call.getBulkAction(cancel).counts).toEqual(counts);
});

test("actions take turns, and an abort leaves the rest alone", () => {
  const { call, run, runIds, step, start } = setUp(4 * BULK_PAGE_RUNS);
  const halves = [runIds.slice(0, 2 * BULK_PAGE_RUNS), runIds.slice(2 * BULK_PAGE_RUNS)];
  const actions = halves.map((ids) => start("CANCEL", ids));
  step("CANCEL");
  step("CANCEL");
  for (const action of actions) call.abortBulkAction(action);
  expect(step("CANCEL")).toBeUndefined();
  for (const action of actions)
    expect(call.getBulkAction(action)).toMatchObject({
      status: "ABORTED",
      counts: { success: BULK_PAGE_RUNS },
    });
  expect(runIds.filter((id) => run(id).status === "DELAYED")).toHaveLength(2 * BULK_PAGE_RUNS);
});

test("a child that goes with its parent counts as cancelled, and a finished run does not", () => {
  const { call, runner, trigger, step, start, runIds } = setUp(1);
  const child = trigger("t", 1, { parentRunId: runIds[0], delay: "1h" });
  const done = trigger("t");
  runner.workOff();
  const action = start("CANCEL", [...runIds, child, done]);
  step("CANCEL");
  expect(call.getBulkAction(action)).toMatchObject({
    counts: { success: 2, failure: 1 },
    failures: [{ runId: done }],
  });
});

test("only so many actions are under way", () => {
  const { start } = setUp(1);
  for (let i = 0; i < MAX_PENDING_BULK_ACTIONS; i++) start("CANCEL");
  expect(() => start("CANCEL")).toThrow(/under way/);
});
