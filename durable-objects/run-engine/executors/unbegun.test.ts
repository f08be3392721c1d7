import { expect, test } from "vitest";
import { MINUTE, SECOND } from "../../../shared/durations.ts";
import { MAX_FREE_RETURNS, RECEIPT_LATE_MS } from "../../../shared/limits.ts";
import { attemptCountOf, internalError } from "../../../shared/run.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";

const TASKS = [{ id: "t", retry: { maxAttempts: 1 } }];
const WITH_RECEIPTS = { hello: { sendsReceipts: true } };
const excused = (excuse: string) => ({
  ok: false,
  error: internalError("TASK_RUN_CRASHED", "it died"),
  excuse,
});

test("a suspended runner is sent no more, and its unbegun run goes elsewhere at no cost", () => {
  const { connect, trigger, advance, run } = engineRig(nodeSql());
  const suspended = connect(TASKS, WITH_RECEIPTS);
  const begun = trigger("t", "begun");
  suspended.send({ type: "received", serial: suspended.serial });
  const unbegun = trigger("t", "unbegun");
  const other = connect(TASKS, { concurrency: 1 });
  advance(RECEIPT_LATE_MS);
  trigger("t", "later");
  expect(other.workOff()).toEqual(["later"]);
  advance(5 * SECOND);
  expect(other.start).toMatchObject([{ id: unbegun, countedAttempts: 1 }]);
  other.workOff();
  expect([attemptCountOf(run(unbegun)), run(unbegun).attempts.length]).toEqual([1, 1]);
  expect([suspended.abort, run(begun).status]).toEqual([[{ runId: unbegun, attempt: 1 }], "EXECUTING"]);
  suspended.send({ type: "heartbeat" });
  const next = trigger("t");
  expect(suspended.start.at(-1).id).toBe(next);
});

test("a runner that dies loses the runs that it had received, and returns the others", () => {
  const { connect, trigger, advance, run } = engineRig(nodeSql());
  const runner = connect(TASKS, WITH_RECEIPTS);
  const begun = trigger("t");
  runner.send({ type: "received", serial: runner.serial });
  const unbegun = trigger("t");
  runner.disconnect();
  advance(MINUTE);
  expect([run(begun).status, run(unbegun).status, run(unbegun).startedAt]).toEqual([
    "CRASHED",
    "PENDING",
    undefined,
  ]);
});

test("a run that is returned time after time fails in the end", () => {
  const { connect, trigger, advance, run } = engineRig(nodeSql());
  const runner = connect(TASKS);
  const id = trigger("t");
  let returns = 0;
  for (; runner.start.length > 0; returns++, advance(10 * SECOND))
    runner.finish(runner.start.pop(), excused("returned"));
  expect([returns, run(id).error.message]).toEqual([MAX_FREE_RETURNS + 1, "it died"]);
});

test("a run that finds no room waits for it, however often that happens", () => {
  const { connect, trigger, advance } = engineRig(nodeSql());
  const runner = connect(TASKS);
  trigger("t");
  for (let returns = 0; returns < 3 * MAX_FREE_RETURNS; returns++, advance(10 * SECOND))
    runner.finish(runner.start.pop(), excused("full"));
  expect(runner.start).toMatchObject([{ countedAttempts: 1 }]);
});

test("a run that died with others is retried alone, and pays only for dying alone", () => {
  const { connect, trigger, run } = engineRig(nodeSql());
  const runner = connect(TASKS);
  const id = trigger("t");
  runner.finish(runner.start.pop(), excused("shared"));
  expect(runner.start).toMatchObject([{ runsAlone: true, countedAttempts: 1 }]);
  runner.finish(runner.start.pop(), excused("shared"));
  expect(run(id).status).toBe("CRASHED");
});
