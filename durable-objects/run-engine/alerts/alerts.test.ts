import { expect, test } from "vitest";
import { HOUR, MINUTE, SECOND } from "../../../shared/durations.ts";
import { MAX_ALERT_ATTEMPTS, MAX_PENDING_ALERTS_PER_RULE } from "../../../shared/limits.ts";
import { jsonPacket } from "../../../shared/packets.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";
import { checkCondition } from "./conditions.ts";
import { settleAttempt } from "./deliveries.ts";

// The rig carries out no effect, so this is never called.
const WEBHOOK = { type: "webhook", url: "http://127.0.0.1/hook" };
const TASK = { type: "task", task: "notify" };

function setUp() {
  const rig = engineRig(nodeSql());
  const runner = rig.connect([{ id: "t" }, { id: "child" }, { id: "notify" }]);
  const failAll = (raw = "Broken") => {
    for (let run; (run = runner.start.shift()); )
      runner.finish(run, { ok: false, error: { type: "STRING_ERROR", raw } });
  };
  const rule = (options) =>
    rig.call.createAlertRule({
      settings: {
        name: "rule",
        event: "run.failed",
        target: WEBHOOK,
        interval: "1m",
        origin: "",
        ...options,
      },
    });
  const sent = ({ id }) =>
    rig.call
      .listAlertDeliveries()
      .map(({ message }) => message.data)
      .filter((it) => it.rule.id === id);
  const fail = (raw?, task = "t") => {
    const id = rig.trigger(task);
    failAll(raw);
    return id;
  };
  const check = ({ id }) => rig.transact((tx) => checkCondition(tx, id, false));
  return { ...rig, runner, failAll, fail, rule, sent, check };
}

test("519 failures of three kinds make two messages, which count them all", () => {
  const { rule, fail, advance, sent } = setUp();
  const [any, novel, other] = [rule({}), rule({ event: "error.new" }), rule({ tasks: ["child"] })];
  for (let i = 0; i < 519; i++) {
    fail(`${["No card", "No stock", "No address"][i % 3]} for order ${i}`);
    if (i % 20 === 19) advance(SECOND);
  }
  advance(3 * MINUTE);
  expect(sent(any).map(({ count, errors }) => [count, errors.length])).toEqual([
    [100, 3],
    [419, 3],
  ]);
  expect(sent(novel).map(({ summary }) => summary)).toEqual(["3 new errors"]);
  expect(sent(other)).toEqual([]);
});

test("a crash, a timeout and an expiry are told, but not a cancellation or while paused", () => {
  const { rule, trigger, call, runner, advance, sent } = setUp();
  const [any, paused] = [rule({}), rule({})];
  call.setAlertRuleActive({ id: paused.id, active: false });
  for (const code of ["TASK_RUN_CRASHED", "MAX_DURATION_EXCEEDED"]) {
    trigger("t");
    runner.finish(runner.start.shift(), { ok: false, error: { type: "INTERNAL_ERROR", code } });
  }
  trigger("undeclared", null, { ttl: "1s" });
  call.cancelRun({ runId: trigger("undeclared") });
  advance(10 * SECOND);
  expect(sent(any)[0].errors.map(({ status }) => status)).toEqual(["CRASHED", "TIMED_OUT", "EXPIRED"]);
  expect(sent(paused)).toEqual([]);
});

test("an alert's task sets off no task, nor do its descendants and replays, but a webhook hears of them", () => {
  const { rule, trigger, call, runner, fail, failAll, advance, sent } = setUp();
  const [first, second, hook] = [
    rule({ target: TASK }),
    rule({ target: { type: "task", task: "child" } }),
    rule({}),
  ];
  const original = fail();
  advance(10 * SECOND);
  const alertRun = runner.start.find((run) => run.task === "notify");
  trigger("t", null, { parentRunId: trigger("t", null, { parentRunId: alertRun.id }) });
  const request = { task: "t", payload: jsonPacket(null) };
  call.trigger({ request, replayOf: original });
  call.trigger({ request, identity: { attempt: { runId: alertRun.id, attempt: 1 } } });
  failAll();
  advance(3 * MINUTE);
  expect([first, second, hook].map((it) => sent(it).map(({ count }) => count))).toEqual([[1], [1], [1, 6]]);
});

test("a webhook that stays down is given up, and its rule's news is kept meanwhile", () => {
  const { rule, fail, advance, sent, call, transact } = setUp();
  const down = rule({ interval: "1s" });
  for (let i = 0; i < MAX_PENDING_ALERTS_PER_RULE + 3; i++) {
    fail();
    advance(2 * SECOND);
  }
  expect(sent(down)).toHaveLength(MAX_PENDING_ALERTS_PER_RULE);
  const [{ id }] = call.listAlertDeliveries();
  for (let i = 0; i < MAX_ALERT_ATTEMPTS; i++) transact((tx) => settleAttempt(tx, id, "Down"));
  expect(call.listAlertDeliveries()[0]).toMatchObject({ status: "FAILED", attempts: MAX_ALERT_ATTEMPTS });
  advance(2 * MINUTE);
  expect(sent(down).at(-1).count).toBe(3);
});

test("a delayed queue is told once, and again when it has caught up; priority is no delay", () => {
  const { rule, trigger, call, advance, sent, check } = setUp();
  const slow = rule({ event: "queue.delayed", after: "1m" });
  const runId = trigger("undeclared", null, { priority: HOUR });
  check(slow);
  expect(sent(slow)).toEqual([]);
  for (let i = 0; i < 2; i++) {
    advance(MINUTE);
    check(slow);
  }
  call.cancelRun({ runId });
  check(slow);
  expect(sent(slow)).toMatchObject([
    { status: "firing", queues: [{ name: "task/undeclared", waitedMs: MINUTE }] },
    { status: "resolved" },
  ]);
});

test("an absence of runners is told once it has lasted", () => {
  const { rule, runner, connect, advance, sent, check } = setUp();
  const absent = rule({ event: "runners.absent", after: "1m" });
  runner.disconnect();
  check(absent);
  expect(sent(absent)).toEqual([]);
  for (let i = 0; i < 2; i++) {
    advance(MINUTE);
    check(absent);
  }
  connect([{ id: "t" }]);
  check(absent);
  expect(sent(absent).map(({ status }) => status)).toEqual(["firing", "resolved"]);
});
