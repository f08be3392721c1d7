import { expect, test } from "vitest";
import { MINUTE } from "../../../shared/durations.ts";
import { jsonPacket } from "../../../shared/packets.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";

test("skip gives the key's unfinished run, and a new one once that has finished", () => {
  const { connect, trigger } = engineRig(nodeSql());
  const runner = connect([{ id: "t", singleton: "skip" }]);
  const [a, again, b] = ["a", "a", "b"].map((key) => trigger("t", key, { concurrencyKey: key }));
  expect([again === a, b === a]).toEqual([true, false]);
  expect(runner.workOff()).toEqual(["a", "b"]);
  expect(trigger("t", null, { concurrencyKey: "a" })).not.toBe(a);
});

test("replace cancels once however often its request comes, and spares a run's own successor", () => {
  const { connect, trigger, run, advance } = engineRig(nodeSql());
  connect([{ id: "t", singleton: "replace" }, { id: "child" }]);
  const first = trigger("t");
  const [second] = [1, 2].map(() => trigger("t", null, {}, { requestKey: "key" }));
  expect([run(first).status, run(second).status]).toEqual(["CANCELED", "EXECUTING"]);
  const parentRunId = trigger("child", null, { parentRunId: second });
  expect(() => trigger("t", null, { parentRunId, resumeParentOnCompletion: true })).toThrow(/replaces it/);
  const third = trigger("t", null, { parentRunId });
  advance(0);
  expect([run(second).status, run(third).status]).toEqual(["CANCELED", "EXECUTING"]);
});

test.for([
  ["skip", 0],
  ["replace", 2],
])("%s leaves one run of a batch, whose parent resumes", ([singleton, kept]) => {
  const { connect, trigger, call, advance } = engineRig(nodeSql());
  const runner = connect([{ id: "t", singleton }, { id: "parent" }]);
  const batch = { id: "batch_1", runCount: 3, parentRunId: trigger("parent") };
  runner.start.pop();
  call.openBatch({ ...batch, resumesParent: true });
  const items = [0, 1, 2].map((index) => ({ index, request: { task: "t", payload: jsonPacket(index) } }));
  call.addBatchItems({ batch, items });
  expect(runner.resume).toEqual([]);
  expect(runner.workOff()).toEqual([kept]);
  advance(0);
  expect(runner.resume).toHaveLength(1);
});

test("a schedule's ticks do not pile up", () => {
  const { connect, advance, transact } = engineRig(nodeSql());
  connect(
    [
      {
        id: "t",
        singleton: "skip",
        triggerSource: "schedule",
        schedule: { cron: "* * * * *", timezone: "UTC" },
      },
    ],
    { concurrency: 0 },
  );
  advance(10 * MINUTE);
  expect(transact((tx) => tx.runs.numbers("SELECT number FROM runs"))).toHaveLength(1);
});
