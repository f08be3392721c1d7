import { describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE, SECOND } from "../../../shared/durations.ts";
import { jsonPacket } from "../../../shared/packets.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";
import { applyJournalWrite } from "../journal/writes.ts";
import { settleDeparted } from "../waits/departed.ts";
import { wantedResult } from "../waits/targets.ts";

const failure = { ok: false, error: { type: "STRING_ERROR", raw: "no" } };
const awaitedBy = (parentRunId) => ({ parentRunId, resumeParentOnCompletion: true });

describe("idempotency keys", () => {
  test("are kept on success until they expire, and freed on failure", () => {
    const { connect, trigger, advance } = engineRig(nodeSql());
    const runner = connect([{ id: "t" }]);
    const options = { idempotencyKey: "k", idempotencyKeyTTL: "2h" };
    const failed = trigger("t", 1, options);
    runner.finish(runner.start.shift(), failure);
    const kept = trigger("t", 2, options);
    runner.workOff();
    advance(2 * HOUR - 1);
    expect(trigger("t", 3, options)).toBe(kept);
    advance(1);
    expect(new Set([failed, kept, trigger("t", 4, options)]).size).toBe(3);
  });

  function afterDeparture() {
    const sql = nodeSql();
    const rig = engineRig(sql);
    const runner = rig.connect([{ id: "t" }]);
    const target = rig.trigger("t", 1, { idempotencyKey: "k" });
    runner.workOff();
    const record = rig.run(target);
    rig.advance(DAY);
    expect(rig.run(target)).toBeUndefined();
    const runId = rig.trigger("t");
    const present = () =>
      expect(rig.trigger("t", 2, { idempotencyKey: "k", ...awaitedBy(runId) })).toBe(target);
    const results = () => rig.call.getWaitResults({ runId, attempt: 1, target })?.results;
    return { ...rig, sql, target, record, present, results };
  }

  test("keep only the id of a run that has left, and give a parent its result from Postgres", () => {
    const { sql, transact, target, record, present, results } = afterDeparture();
    expect(JSON.stringify(sql.all("SELECT * FROM memos"))).not.toContain("done");
    present();
    expect([results(), transact(wantedResult)]).toEqual([undefined, target]);
    transact((tx) => settleDeparted(tx, target, record));
    expect(results()).toMatchObject([{ id: target, ok: true, output: jsonPacket("done") }]);
    expect(transact(wantedResult)).toBeUndefined();
  });

  test("fail the wait if Postgres has lost the run", () => {
    const { transact, target, present, results } = afterDeparture();
    present();
    transact((tx) => settleDeparted(tx, target, undefined));
    expect(results()).toMatchObject([
      { ok: false, error: { raw: expect.stringContaining("no longer stored") } },
    ]);
  });

  test("give a parent a result that 0.1.0 kept", () => {
    const { transact, target, present, results } = afterDeparture();
    const kept = { kind: "RUN", id: target, ok: true, output: jsonPacket("kept") };
    transact((tx) => tx.expiringValues.set(["result", target], kept, tx.now + DAY));
    present();
    expect(results()).toEqual([kept]);
  });
});

test("a request key holds for a day from any hour, and is then deleted", () => {
  const sql = nodeSql();
  const { trigger, advance, transact } = engineRig(sql);
  for (let hour = 0; hour < 7; hour++) {
    const again = () => trigger("t", 1, {}, { requestKey: `key-${hour}` });
    const first = again();
    advance(DAY - 1);
    expect(again()).toBe(first);
    advance(1);
    expect(again()).not.toBe(first);
    advance(HOUR);
  }
  advance(2 * DAY);
  expect(sql.all("SELECT * FROM request_keys")).toEqual([]);
  transact((tx) => tx.expiringValues.set(["request", "trigger/t", "old"], { id: "run_old" }, tx.now + DAY));
  expect(trigger("t", 1, {}, { requestKey: "old" })).toBe("run_old");
});

test("a write that comes twice adds its log lines once, and is refused its metadata both times", () => {
  const { connect, trigger, transact, run } = engineRig(nodeSql(), {
    vars: { TASK_RUN_METADATA_MAXIMUM_SIZE: "2000" },
  });
  const runner = connect([{ id: "t" }], { hello: { protocol: 2 } });
  const runId = trigger("t");
  const metadata = { operations: [{ type: "set", key: "a", value: "x".repeat(2000) }] };
  const write = { runId, attempt: 1, serial: 1, entries: [], metadata, log: { from: 0, lines: ["1", "2"] } };
  const apply = () => transact((tx) => applyJournalWrite(tx, tx.runs.require(runId), write));
  expect([apply(), apply()]).toMatchObject(Array(2).fill({ metadata: {}, refusal: { status: 413 } }));
  runner.finish(runner.start[0], {
    ok: true,
    output: jsonPacket(1),
    log: { from: 0, lines: ["1", "2", "3"] },
  });
  expect(run(runId).log).toEqual([{ clientId: "attempt-1", lines: ["1", "2", "3"] }]);
});

test("a debounce moves the start and keeps the last data, up to its maxDelay", () => {
  const { connect, trigger, advance } = engineRig(nodeSql());
  const runner = connect([{ id: "t" }]);
  const options = { debounce: { key: "k", delay: "10s", mode: "trailing", maxDelay: "25s" } };
  const ids = [0, 1, 2].map((n) => {
    const id = trigger("t", n, options);
    advance(8 * SECOND);
    return id;
  });
  expect([ids[1] === ids[0], ids[2] === ids[0]]).toEqual([true, false]);
  expect(runner.workOff()).toEqual([1]);
  advance(2 * SECOND);
  expect(runner.workOff()).toEqual([2]);
});

test("a ttl counts from the end of the delay, and is ten minutes in development", () => {
  const { trigger, advance, run } = engineRig(nodeSql(), { type: "DEVELOPMENT" });
  const ids = [trigger("t", 1, { delay: "1m", ttl: "1m" }), trigger("t"), trigger("t", 1, { ttl: 0 })];
  const expired = () => ids.map((id) => run(id).status === "EXPIRED");
  advance(2 * MINUTE - 1);
  expect(expired()).toEqual([false, false, false]);
  advance(1);
  expect(expired()).toEqual([true, false, false]);
  advance(8 * MINUTE);
  expect(expired()).toEqual([true, true, false]);
});

test("the engine enforces maxDuration, without counting waits", () => {
  const { connect, trigger, advance, run, call } = engineRig(nodeSql());
  const runner = connect([{ id: "t", maxDuration: 10 }]);
  const runId = trigger("t");
  advance(6 * SECOND);
  call.waitUntil({ runId, date: "1h" });
  advance(HOUR + 6 * SECOND);
  expect(run(runId).status).toBe("EXECUTING");
  advance(SECOND);
  expect(run(runId)).toMatchObject({ status: "TIMED_OUT", durationMs: 13 * SECOND });
  expect(runner.abort).toEqual([{ runId, attempt: 1 }]);
});

describe("maxDuration of a run whose runner is cut off", () => {
  function cutOff() {
    const rig = engineRig(nodeSql());
    const runner = rig.connect([{ id: "t", maxDuration: 1 }]);
    const runId = rig.trigger("t");
    runner.disconnect();
    rig.advance(10 * SECOND - 1);
    runner.hello([{ runId, attempt: 1 }]);
    rig.advance(1);
    return { ...rig, runner, runId };
  }

  test("leaves time for a result that could not be sent", () => {
    const { runner, run, runId } = cutOff();
    runner.finish(runner.start[0]);
    expect(run(runId).status).toBe("COMPLETED_SUCCESSFULLY");
  });

  test("is enforced once the runner is back", () => {
    const { advance, run, runId } = cutOff();
    advance(3 * SECOND);
    expect(run(runId).status).toBe("TIMED_OUT");
  });
});

test("a cancel reaches a grandchild whose parent has left, and a thousand children", () => {
  const { connect, trigger, advance, run, call } = engineRig(nodeSql());
  const runner = connect([{ id: "t" }]);
  const root = trigger("t");
  call.waitUntil({ runId: root, date: "1w" });
  const middle = trigger("t", 1, { parentRunId: root });
  const descendants = [middle, ...Array(1000).fill(root)].map((parentRunId) =>
    trigger("other", 1, { parentRunId }),
  );
  runner.finish(runner.start[1]);
  advance(2 * HOUR);
  expect(run(middle)).toBeUndefined();
  call.cancelRun({ runId: root });
  advance(0);
  expect(new Set(descendants.map((id) => run(id).status))).toEqual(new Set(["CANCELED"]));
});

test("a finished run leaves only once Postgres has it, and its number is never used again", () => {
  const sql = nodeSql();
  const { connect, trigger, advance, run } = engineRig(sql);
  const runner = connect([{ id: "t" }]);
  const id = trigger("t", 1, {}, { requestKey: "r" });
  runner.workOff();
  advance(3 * HOUR, { down: true });
  expect(run(id).status).toBe("COMPLETED_SUCCESSFULLY");
  advance(2 * DAY);
  expect(run(id)).toBeUndefined();
  const rows = (table) => sql.all(`SELECT * FROM ${table}`).length;
  expect(["runs", "memos", "timers", "lanes", "changes"].map(rows)).toEqual([0, 0, 0, 0, 1]);
  expect(run(trigger("t")).number).toBe(2);
});

test("a metadata update that overflows the parent changes neither run", () => {
  const { trigger, run, call } = engineRig(nodeSql(), { vars: { TASK_RUN_METADATA_MAXIMUM_SIZE: "20" } });
  const parent = trigger("t");
  const runId = trigger("t", 1, { parentRunId: parent });
  const update = (text) => ({
    operations: [{ type: "increment", key: "n", value: 1 }],
    parentOperations: [{ type: "set", key: "k", value: text }],
  });
  expect(() => call.updateMetadata({ runId, update: update("x".repeat(13)) })).toThrow(/21 bytes/);
  for (let i = 0; i < 2; i++)
    call.updateMetadata({ runId, update: update("x".repeat(12)), identity: { requestKey: "r" } });
  expect([run(runId).metadata, run(parent).metadata]).toEqual([{ n: 1 }, { k: "x".repeat(12) }]);
});

describe("a waiting run", () => {
  test("frees its slot for its child, at concurrency 1", () => {
    const { connect, trigger, run } = engineRig(nodeSql(), { limits: { runConcurrency: 1 } });
    const runner = connect([{ id: "t", queue: { concurrencyLimit: 1 } }], { concurrency: 1 });
    const parent = trigger("t");
    trigger("t", "child", awaitedBy(parent));
    expect(run(parent).status).toBe("WAITING_TO_RESUME");
    runner.finish(runner.start[1]);
    expect(runner.resume).toEqual([{ runId: parent, attempt: 1 }]);
  });

  test("outlives its runner, and replays its steps without using up an attempt", () => {
    const { connect, trigger, advance, run, call } = engineRig(nodeSql());
    const tasks = [{ id: "t", retry: { maxAttempts: 1 } }];
    const first = connect(tasks);
    const runId = trigger("t");
    const wait = (attempt) =>
      call.waitUntil({ runId, date: "40d", identity: { step: { runId, attempt, key: "0" } } });
    const { id } = wait(1);
    first.disconnect();
    advance(39 * DAY);
    const second = connect(tasks);
    expect([run(runId).status, second.start]).toEqual(["WAITING_TO_RESUME", []]);
    advance(DAY);
    expect(second.start).toMatchObject([{ id: runId, attempt: 2, countedAttempts: 1 }]);
    expect(() => wait(1)).toThrow(/Attempt 1 of this run has ended/);
    expect(wait(2).id).toBe(id);
    expect(second.resume).toEqual([{ runId, attempt: 2 }]);
  });

  test("gets a result for every index of a batch: cached, refused, oversize or never uploaded", () => {
    const { connect, trigger, call } = engineRig(nodeSql());
    const runner = connect([{ id: "t" }]);
    const runId = trigger("t");
    runner.start.shift();
    const batch = { id: "batch_1", runCount: 5, parentRunId: runId, resumesParent: true };
    const request = (options) => ({ task: "t", payload: jsonPacket(1), options });
    const items = [
      { index: 0, request: request({ idempotencyKey: "k" }) },
      { index: 1, request: request({ idempotencyKey: "k" }) },
      { index: 2, request: request({ lockToVersion: "unknown" }) },
      { index: 4, task: "t", error: { code: "PAYLOAD_TOO_LARGE", message: "too large" } },
    ];
    call.openBatch(batch);
    expect(call.addBatchItems({ batch, items })).toEqual(call.addBatchItems({ batch, items }));
    expect(runner.workOff()).toHaveLength(1);
    expect(runner.resume).toEqual([]);
    call.abortBatch({ batchId: batch.id, message: "never sealed" });
    const { results } = call.getWaitResults({ runId, attempt: 1, target: batch.id });
    expect(results.map((result) => result.error?.code)).toEqual([
      undefined,
      undefined,
      "BATCH_ITEM_COULD_NOT_TRIGGER",
      "BATCH_ITEM_COULD_NOT_TRIGGER",
      "PAYLOAD_TOO_LARGE",
    ]);
  });

  test("goes on at once if its runner left in the middle of a batch's upload", () => {
    const { connect, trigger, call } = engineRig(nodeSql());
    const first = connect([{ id: "t" }]);
    const runId = trigger("t");
    const second = connect([{ id: "t" }]);
    call.openBatch({ id: "batch_1", runCount: 2, parentRunId: runId, resumesParent: true });
    first.send({ type: "goodbye" });
    expect(second.start).toMatchObject([{ id: runId, attempt: 2, countedAttempts: 1 }]);
  });

  test("is resumed however many others wait on the same token", () => {
    const { connect, trigger, call, advance } = engineRig(nodeSql());
    const runner = connect([{ id: "t" }], { concurrency: 200 });
    const { id: tokenId } = call.createToken({});
    for (let i = 0; i < 120; i++) call.waitForToken({ runId: trigger("t"), tokenId });
    call.completeToken({ tokenId, output: jsonPacket(1) });
    advance(0);
    expect(new Set(runner.resume.map((ref) => ref.runId)).size).toBe(120);
  });
});

test("a runner that comes back keeps its runs; one that does not has them retried", () => {
  const { connect, trigger, advance, run } = engineRig(nodeSql());
  const tasks = [{ id: "t", retry: { maxAttempts: 2 } }];
  const first = connect(tasks);
  const runId = trigger("t");
  const second = connect(tasks);
  first.disconnect();
  advance(14 * SECOND);
  first.hello([{ runId, attempt: 1 }]);
  expect([first.start.length, first.abort, second.start]).toEqual([1, [], []]);
  first.disconnect();
  advance(15 * SECOND);
  expect(second.start).toMatchObject([{ id: runId, attempt: 2 }]);
  first.finish(first.start[0]);
  expect(run(runId).status).toBe("EXECUTING");
});

test("a maxDuration of thousands of years sets no alarm", () => {
  const sql = nodeSql();
  const { connect, trigger } = engineRig(sql);
  connect([{ id: "t" }]);
  trigger("t", 1, { maxDuration: 5e12 });
  expect(sql.all("SELECT due_at FROM runs")).toEqual([{ due_at: null }]);
});

describe("a run that waits for its queue", () => {
  test("goes to its task's shared queue, though it names the default one as a replay does", () => {
    const { connect, trigger } = engineRig(nodeSql());
    trigger("t", "replayed", { queue: { name: "task/t" } });
    trigger("t", "behind it");
    expect(connect([{ id: "t", queue: { name: "shared" } }]).workOff()).toEqual(["replayed", "behind it"]);
  });

  test("starts when a later trigger makes the queue", () => {
    const { connect, trigger, advance } = engineRig(nodeSql());
    const runner = connect([{ id: "t" }]);
    trigger("t", "early", { queue: { name: "q" } });
    trigger("t", "maker", { queue: { name: "q", concurrencyLimit: 1 } });
    advance(0);
    expect(runner.workOff()).toEqual(["maker", "early"]);
  });
});

test("a trigger that sets a queue's limit keeps its combined limit", () => {
  const { connect, trigger, call } = engineRig(nodeSql());
  connect([{ id: "t", queue: { name: "q", concurrencyLimit: 1, combinedConcurrencyLimit: 3 } }]);
  trigger("t", 1, { queue: { name: "q", concurrencyLimit: 2 } });
  expect(call.getLimit({ kind: "queue", name: "q" }).declared).toEqual({ perKey: 2, total: 3 });
});
