import { expect, test } from "vitest";
import { BuildManifestBody } from "../../../shared/build-schema.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../../shared/durations.ts";
import { jsonPacket } from "../../../shared/packets.ts";
import { parseWith } from "../../../shared/schemas.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";

const START = Date.UTC(2030, 0, 1);
const error = { type: "STRING_ERROR", raw: "no" };
const rated = (limit, id = "t") => ({ id, rateLimits: [{ name: "api", period: "1s", ...limit }] });
const budgeted = (limit, id = "t") => ({ id, budgets: [{ name: "b", period: "10s", ...limit }] });
const spending = (amount) => ({ spent: [{ budget: "b", amount }] });

function rig(tasks, sql = nodeSql()) {
  const engine = engineRig(sql);
  const runner = engine.connect(tasks);
  const write = ({ id, attempt }, totals) =>
    runner.send({ type: "journal", writes: [{ runId: id, attempt, serial: 1, entries: [], totals }] });
  const holdOf = (runId) => engine.call.getRun({ runId, withHold: true }).heldBy;
  const use = () => engine.call.getLimit({ kind: "budget", name: "b" });
  return { ...engine, sql, runner, write, holdOf, use };
}

test("the window slides, tasks share it, and a held run says until when", () => {
  const { trigger, runner, advance, holdOf } = rig([rated({ total: 2 }), rated({ total: 2 }, "u")]);
  trigger("t", 0);
  advance(900);
  const ids = [trigger("u", 1), trigger("t", 2), trigger("u", 3)];
  expect(runner.workOff()).toEqual([0, 1]);
  expect(holdOf(ids[1])).toEqual({ type: "rateLimit", name: "api", reason: "total", until: START + 1000 });
  for (const [ms, started] of [
    [99, []],
    [1, [2]],
    [899, []],
    [1, [3]],
  ]) {
    advance(ms);
    expect(runner.workOff()).toEqual(started);
  }
});

test("a limited key holds up no other, and its count outlasts a restart", () => {
  const tasks = [rated({ perKey: 1 })];
  const first = rig(tasks);
  for (const key of "aaab") first.trigger("t", key, { concurrencyKey: key });
  expect(first.runner.workOff()).toEqual(["a", "b"]);
  first.runner.send({ type: "goodbye" });
  const { runner, advance } = rig(tasks, first.sql);
  expect(runner.workOff()).toEqual([]);
  advance(SECOND);
  expect(runner.workOff()).toEqual(["a"]);
});

test("a retry is a start, but a resume, a replay and a returned run are not", () => {
  const tasks = [{ ...rated({ total: 1, period: "10s" }), retry: { maxAttempts: 2 } }];
  const { trigger, runner, advance, call, connect } = rig(tasks);
  const runId = trigger("t");
  runner.finish(runner.start.pop(), { ok: false, error, excuse: "returned" });
  runner.finish(runner.start.pop(), { ok: false, error, retryDelayMs: 0 });
  expect(runner.start).toEqual([]);
  advance(10 * SECOND);
  expect(runner.start).toHaveLength(1);
  call.waitUntil({ runId, date: new Date(START + 11 * SECOND).toISOString() });
  advance(SECOND);
  expect(runner.resume).toHaveLength(1);
  call.waitUntil({ runId, date: new Date(START + 12 * SECOND).toISOString() });
  runner.send({ type: "goodbye" });
  const next = connect(tasks);
  advance(SECOND);
  expect(next.start).toHaveLength(1);
});

test.for([
  [false, []],
  [true, ["b"]],
])("an exhausted limit holds runs and costs no attempt (one key: %s)", ([isForKey, free]) => {
  const { trigger, runner, advance, holdOf } = rig([rated({ total: 9 })]);
  const id = trigger("t", "first", { concurrencyKey: "a" });
  runner.finish(runner.start.pop(), { ok: false, error, exhaustion: { forMs: MINUTE, isForKey } });
  for (const key of "ab") trigger("t", key, { concurrencyKey: key });
  advance(MINUTE - 1);
  expect(runner.workOff()).toEqual(free);
  expect(holdOf(id)).toMatchObject({ reason: "exhausted", until: START + MINUTE });
  advance(1);
  expect(runner.start[0]).toMatchObject({ id, countedAttempts: 1 });
  expect(runner.workOff()).toHaveLength(3 - free.length);
});

test("queued runs follow an override and the current version", () => {
  const { trigger, runner, call, connect } = rig([rated({ perKey: 1, period: "1h" })]);
  for (let n = 0; n < 4; n++) trigger("t", n);
  call.changeLimit({ kind: "rate", name: "api", override: { perKey: 2 } });
  expect(runner.workOff()).toEqual([0, 1]);
  runner.send({ type: "goodbye" });
  expect(connect([{ id: "t" }]).workOff()).toEqual([2, 3]);
});

test("a budget reserves, charges each report once, and refills", () => {
  const { trigger, runner, write, use, advance, holdOf } = rig([budgeted({ total: 100, estimate: 40 })]);
  const ids = [0, 1, 2].map((n) => trigger("t", n));
  const [a, b] = runner.start.splice(0);
  expect(holdOf(ids[2])).toEqual({ type: "budget", name: "b", reason: "total" });
  for (const amount of [10, 30, 30]) write(a, spending(amount));
  expect(use()).toMatchObject({ used: 30, reserved: 50, queued: 1 });
  for (const run of [a, a, b]) runner.finish(run, { ok: true, output: jsonPacket(1), totals: spending(70) });
  expect(use()).toMatchObject({ used: 140, reserved: 0, running: 0 });
  expect(holdOf(ids[2]).until).toBe(START + 10 * SECOND);
  advance(10 * SECOND);
  expect(runner.workOff()).toEqual([2]);
});

test("fractions add up", () => {
  const { trigger, runner } = rig([budgeted({ total: 0.3, estimate: 0.1 })]);
  for (let n = 0; n < 4; n++) trigger("t", n);
  expect(runner.start).toHaveLength(3);
});

test.for(["CANCELED", "CRASHED", "TIMED_OUT"])("a run that ends as %s is settled", (status) => {
  const { trigger, runner, write, use, advance, call, run } = rig([
    { ...budgeted({ total: 100, estimate: 40, period: "1h" }), maxDuration: status === "TIMED_OUT" ? 1 : 0 },
  ]);
  const runId = trigger("t");
  write(runner.start[0], spending(5));
  if (status === "CANCELED") call.cancelRun({ runId });
  advance(5 * MINUTE);
  expect([run(runId).status, use()]).toMatchObject([status, { used: 5, reserved: 0 }]);
});

test("a run whose estimate can never fit fails at once", () => {
  const { trigger, run, advance } = rig([budgeted({ perKey: 10, estimate: 11 })]);
  const id = trigger("t");
  advance(0);
  expect(run(id).error.message).toMatch(/estimate of 11 can never fit budget "b", whose perKey is 10/);
});

test("a parent does not keep the budget from the child that it waits for", () => {
  const { trigger, runner, use } = rig([budgeted({ total: 10, estimate: 10 })]);
  const parentRunId = trigger("t");
  trigger("t", null, { parentRunId, resumeParentOnCompletion: true });
  runner.finish(runner.start[1]);
  expect(runner.resume).toHaveLength(1);
  expect(use().reserved).toBe(10);
});

test("an idle limit sets no alarm, and its state goes once it is unused", () => {
  const timersAfterRun = (task) => {
    const { trigger, runner, sql, advance } = rig([task]);
    trigger("t");
    runner.workOff();
    advance(3 * HOUR);
    return sql.all("SELECT kind, due_at FROM timers");
  };
  expect(timersAfterRun(rated({ total: 1, perKey: 1, period: "2d" }))).toEqual(timersAfterRun({ id: "t" }));

  const { trigger, runner, sql, advance, call } = rig([rated({ total: 1 })]);
  trigger("t");
  runner.workOff();
  advance(30 * DAY);
  expect(sql.all("SELECT * FROM charges")).toEqual([]);
  expect(call.listLimits({ kind: "rate", offset: 0, count: 9 }).total).toBe(1);
});

test("a task without limits makes the same queries beside one that has them", () => {
  const queriesBeside = (other) => {
    const sql = nodeSql();
    const queries = [];
    const spied =
      (name) =>
      (query, ...values) => (queries.push(query), sql[name](query, ...values));
    const { trigger, runner } = rig([{ id: "plain" }, other], {
      ...sql,
      run: spied("run"),
      all: spied("all"),
      first: spied("first"),
    });
    queries.length = 0;
    trigger("plain");
    runner.workOff();
    return queries;
  };
  const queries = queriesBeside(rated({ total: 1 }));
  expect(queries).toEqual(queriesBeside({ id: "t" }));
  expect(queries.join()).not.toMatch(/charges|reservations/);
});

test.for([
  [[rated({})], /give total, perKey or both/],
  [[rated({ total: 1.5 })], /whole number/],
  [[rated({ total: 0 })], /above 0/],
  [[rated({ total: 1, period: "soon" })], /period must be/],
  [[rated({ total: 1, perkey: 1 })], /perkey is not one of its options/],
  [[budgeted({ total: 1, estimate: -1 })], /estimate must be/],
  [[rated({ total: 1 }), rated({ total: 2 }, "u")], /declared twice/],
  [[{ id: "t", singleton: true }], /singleton/],
])("bad settings are refused: %#", ([tasks, message]) => {
  expect(() => parseWith(BuildManifestBody, { contentHash: "hash", tasks })).toThrow(message);
});
