import { expect, test } from "vitest";
import { MINUTE, SECOND } from "../../../shared/durations.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";

test("one key's backlog does not starve another's", () => {
  const { connect, trigger } = engineRig(nodeSql(), { limits: { runConcurrency: 1 } });
  const runner = connect([{ id: "t" }]);
  for (let i = 0; i < 200; i++) trigger("t", "big", { concurrencyKey: "big" });
  for (const key of ["a", "b", "a", "b"]) trigger("t", key, { concurrencyKey: key });
  expect(runner.workOff(8)).toEqual(["big", "big", "a", "b", "big", "a", "b", "big"]);
});

test("tasks that share a queue keep its order, after priority", () => {
  const { connect, trigger, advance } = engineRig(nodeSql());
  const runner = connect([
    { id: "x", queue: { name: "q", concurrencyLimit: 1 } },
    { id: "y", queue: { name: "q" } },
  ]);
  for (const [n, task] of ["x", "x", "x", "y", "x", "y"].entries()) trigger(task, n);
  advance(SECOND);
  trigger("y", "urgent", { priority: 5 });
  expect(runner.start).toHaveLength(1);
  expect(runner.workOff()).toEqual([0, "urgent", 1, 2, 3, 4, 5]);
});

test("each key gets its own copy of a limit, within the total", () => {
  const { connect, trigger } = engineRig(nodeSql());
  const runner = connect([{ id: "t", concurrency: { inline: { perKey: 2, total: 5 } } }]);
  for (const key of "aaabbbccc") trigger("t", key, { concurrencyKey: key });
  expect(runner.start.map((run) => run.concurrencyKey).join("")).toBe("aabbc");
  expect(runner.workOff()).toHaveLength(9);
});

test("a pause holds runs back, and an override outlasts a new build", () => {
  const { connect, trigger, call } = engineRig(nodeSql());
  const queue = { kind: "queue", name: "task/t" };
  const first = connect([{ id: "t", queue: { concurrencyLimit: 1 } }]);
  call.changeLimit({ ...queue, isPaused: true, override: { perKey: 3 } });
  for (let i = 0; i < 5; i++) trigger("t");
  expect(first.start).toEqual([]);
  connect([{ id: "t", queue: { concurrencyLimit: 2 } }]);
  call.changeLimit({ ...queue, isPaused: false });
  expect(call.getLimit(queue)).toMatchObject({ running: 3, queued: 2, declared: { perKey: 2 } });
});

test("runs wait for a build that has their task, however many there are", () => {
  const { connect, trigger, run } = engineRig(nodeSql());
  const ids = Array.from({ length: 1200 }, (_, n) => trigger("late", n));
  const stray = trigger("late", "stray", { queue: { name: "undeclared" } });
  expect(run(ids[0]).status).toBe("PENDING_VERSION");
  const runner = connect([{ id: "late", queue: { name: "declared" } }], { concurrency: 1 });
  expect(run(ids.at(-1))).toMatchObject({ status: "PENDING", queue: "declared" });
  expect(runner.workOff()).toEqual([...ids.keys()]);
  expect(run(stray).status).toBe("PENDING_VERSION");
});

test("a run goes only to a runner that has its task, and its version if it is locked", () => {
  const { connect, trigger } = engineRig(nodeSql());
  const old = connect([{ id: "t" }]);
  const current = connect([{ id: "t" }, { id: "new" }]);
  for (const n of [1, 2]) trigger("t", n, { lockToVersion: old.version });
  trigger("new", 3);
  expect([old.workOff(), current.workOff()]).toEqual([[1, 2], [3]]);
  expect(() => trigger("new", 4, { lockToVersion: old.version })).toThrow(/has no task "new"/);
});

test("an endpoint is woken once for a burst, and again until a runner comes", () => {
  const { call, trigger, advance, wakeUps, connect } = engineRig(nodeSql());
  const tasks = [{ id: "t" }];
  call.registerEndpoint({ url: "https://tasks.example", secret: "s", build: { contentHash: "h", tasks } });
  expect(wakeUps).toEqual([]);
  for (let i = 0; i < 3; i++) trigger("t");
  expect(wakeUps).toHaveLength(1);
  advance(7 * SECOND);
  expect(wakeUps).toHaveLength(3);
  expect(connect(tasks).workOff()).toHaveLength(3);
  advance(10 * MINUTE);
  expect(wakeUps).toHaveLength(3);
});
