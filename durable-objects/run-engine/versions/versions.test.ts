import { describe, expect, test } from "vitest";
import { MINUTE, SECOND } from "../../../shared/durations.ts";
import { MAX_DEPLOYMENTS_KEPT, VERSION_GRACE_MS, VERSION_START_TIMEOUT_MS } from "../../../shared/limits.ts";
import { jsonPacket } from "../../../shared/packets.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";
import { hearWatcher, setWatched } from "./presence.ts";
import { wantedVersions } from "./records.ts";

const RETRY = { ok: false, error: { type: "STRING_ERROR", raw: "again" }, retryDelayMs: SECOND };
const tasksOf = (mark: string, ...ids: string[]) =>
  ids.map((id) => ({ id, description: mark, retry: { maxAttempts: 3 } }));
const awaitedBy = (run) => ({ parentRunId: run.id, resumeParentOnCompletion: true });
const retire = (runner, isRetired = true) => runner.send({ type: "offer", offer: { slots: 9, isRetired } });

function setUp() {
  const sql = nodeSql();
  const rig = engineRig(sql);
  const deploy = (tasks, { promote = true, ...named } = {}) => {
    const manifest = { contentHash: JSON.stringify([tasks, {}]), tasks };
    const { version } = rig.call.deployVersion({
      manifest,
      archiveHash: manifest.contentHash,
      sizeBytes: 1,
      promote,
      ...named,
    });
    rig.advance(1);
    return { version, serve: () => rig.connect(tasks, { hello: { isDeployed: true } }) };
  };
  return {
    ...rig,
    sql,
    deploy,
    watch: (...failures) => rig.transact((tx) => hearWatcher(tx, failures)),
    wanted: () => rig.transact(wantedVersions).map((it) => it.version),
    current: () => rig.call.listVersions().flatMap((it) => (it.isCurrent ? it.version : [])),
    /** A run that has failed once on the runner, and is due again in a second. */
    retrying(runner, task = "t") {
      const id = rig.trigger(task, "retry");
      runner.finish(runner.start.pop(), RETRY);
      return id;
    },
  };
}

describe("between plain runners", () => {
  test("retries and awaited children stay, and all other runs go to the newest", () => {
    const { connect, trigger, advance, call, retrying } = setUp();
    const old = connect(tasksOf("1", "t"));
    retrying(old);
    trigger("t", "delayed", { delay: "1s" });
    trigger("t");
    trigger("t");
    const [parent, batchParent] = old.start.splice(0);
    const next = connect(tasksOf("2", "t", "added"));
    trigger("t", "new");
    trigger("t", "not awaited", { parentRunId: parent.id });
    trigger("t", "child", awaitedBy(parent));
    const batch = { id: "batch_1", runCount: 2, parentRunId: batchParent.id, resumesParent: true };
    call.openBatch(batch);
    const items = ["t", "added"].map((task, index) => ({
      index,
      request: { task, payload: jsonPacket(`item ${task}`) },
    }));
    call.addBatchItems({ batch, items });
    advance(SECOND);
    expect(old.workOff()).toEqual(["child", "item t", "retry"]);
    expect(next.workOff()).toEqual(["new", "not awaited", "item added", "delayed"]);
  });

  test("a run waits for its version to restart, and moves once that has gone", () => {
    const { connect, advance, retrying } = setUp();
    const old = connect(tasksOf("1", "t"));
    retrying(old);
    const next = connect(tasksOf("2", "t"));
    old.send({ type: "goodbye" });
    advance(VERSION_GRACE_MS - 1);
    expect(next.start).toEqual([]);
    const restarted = connect(tasksOf("1", "t"));
    restarted.finish(restarted.start.pop(), RETRY);
    restarted.send({ type: "goodbye" });
    advance(VERSION_GRACE_MS);
    expect(next.start).toMatchObject([{ attempt: 3, version: next.version }]);
  });

  test("a run does not wait for a version that new code has replaced, nor for a task that it removed", () => {
    const { connect, advance, retrying, run } = setUp();
    const old = connect(tasksOf("1", "t", "removed"));
    retrying(old);
    const orphan = retrying(old, "removed");
    old.send({ type: "goodbye" });
    const next = connect(tasksOf("2", "t"));
    advance(SECOND);
    expect(next.workOff()).toEqual(["retry"]);
    expect(run(orphan)).toMatchObject({
      status: "SYSTEM_FAILURE",
      error: { message: expect.stringContaining('no task "removed"') },
    });
  });

  test("a run stays while its runner reconnects, and waits for its project while another's is up", () => {
    const { connect, advance, retrying, run } = setUp();
    const old = connect(tasksOf("1", "t"));
    const id = retrying(old);
    const next = connect(tasksOf("2", "t"));
    connect(tasksOf("other", "unrelated"));
    old.disconnect();
    advance(12 * SECOND);
    old.hello();
    expect([old.start.length, next.start.length]).toEqual([1, 0]);
    old.finish(old.start.pop(), RETRY);
    for (const runner of [next, old]) runner.send({ type: "goodbye" });
    advance(60 * MINUTE);
    expect(run(id).status).toBe("RETRYING_AFTER_FAILURE");
  });

  test("a retired runner takes only its own runs, and is drained after the last", () => {
    const { connect, advance, retrying, trigger, call } = setUp();
    const old = connect(tasksOf("1", "t"));
    retrying(old);
    const locked = trigger("t", "locked", { lockToVersion: old.version, delay: "1h" });
    const next = connect(tasksOf("2", "t"));
    retire(old);
    trigger("t", "new");
    advance(SECOND);
    expect([old.workOff(), next.workOff(), old.isDrained]).toEqual([["retry"], ["new"], false]);
    call.cancelRun({ runId: locked });
    expect(old.isDrained).toBe(true);
  });
});

describe("a deployed version", () => {
  test("is fetched again for its runs, and a rollback restores its limits and schedules", () => {
    const { deploy, watch, wanted, trigger, advance, retrying, call, current, sql } = setUp();
    const declared = (concurrencyLimit, cron) => ({
      queue: { name: "q", concurrencyLimit },
      retry: { maxAttempts: 2 },
      schedule: { cron, timezone: "UTC" },
    });
    const inForce = () =>
      sql
        .all(
          "SELECT record ->> 'cron' AS it FROM schedules UNION ALL SELECT record ->> '$.declared.perKey' FROM limits WHERE id = 'queue:q'",
        )
        .map(({ it }) => it);
    watch();
    const one = deploy([{ id: "t", ...declared(1, "0 0 1 6 *") }]);
    const first = one.serve();
    retrying(first);
    first.send({ type: "goodbye" });
    const two = deploy([
      { id: "t", ...declared(5, "0 0 2 6 *") },
      { id: "added", ...declared(5, "0 0 3 6 *") },
    ]);
    const second = two.serve();
    expect(wanted()).toEqual([two.version]);
    advance(MINUTE);
    expect([wanted(), second.start]).toEqual([[one.version, two.version], []]);
    const fetched = one.serve();
    trigger("t", "new");
    expect([fetched.workOff(), second.workOff()]).toEqual([["retry"], ["new"]]);
    expect(inForce().toSorted()).toEqual(["0 0 2 6 *", "0 0 3 6 *", 5]);

    // The second request is a repeat, and goes back no further.
    for (const _ of [1, 2]) expect(call.rollbackVersion(two).version).toBe(one.version);
    trigger("t", "after");
    expect([current(), fetched.workOff(), inForce()]).toEqual([[one.version], ["after"], ["0 0 1 6 *", 1]]);
    expect(() => call.rollbackVersion(one)).toThrow(/No version/);
  });

  test("that is not promoted takes only runs locked to it", () => {
    const { deploy, watch, trigger, run } = setUp();
    watch();
    const live = deploy(tasksOf("1", "t")).serve();
    const staged = deploy([{ id: "t", queue: { name: "new queue" } }, { id: "added" }], { promote: false });
    const runner = staged.serve();
    const early = trigger("added");
    trigger("t", "plain");
    trigger("t", "locked", { lockToVersion: staged.version });
    expect([live.workOff(), runner.workOff(), run(early).status]).toEqual([
      ["plain"],
      ["locked"],
      "PENDING_VERSION",
    ]);
  });

  test("that will not start gives way to the one before, until a runner does start it", () => {
    const { deploy, watch, trigger, run, current, advance } = setUp();
    watch();
    const one = deploy(tasksOf("1", "t"));
    const old = one.serve();
    const two = deploy(tasksOf("2", "t"));
    trigger("t", "new");
    const locked = trigger("t", "locked", { lockToVersion: two.version });
    expect(old.start).toEqual([]);
    watch({ version: two.version, error: "no such module" });
    advance(0);
    expect([current(), old.workOff()]).toEqual([[one.version], ["new"]]);
    expect(run(locked).error.message).toContain("no such module");
    two.serve();
    watch({ version: two.version, error: "only on this machine" });
    expect(current()).toEqual([two.version]);
  });

  test("that nothing starts does not hold runs for ever", () => {
    const { deploy, watch, trigger, run, advance } = setUp();
    watch();
    deploy(tasksOf("1", "t"));
    const id = trigger("t");
    advance(VERSION_START_TIMEOUT_MS);
    expect(run(id).status).toBe("PENDING");
    advance(VERSION_START_TIMEOUT_MS);
    expect(run(id).error.message).toMatch(/will not start: No runner started it/);
  });

  test("leaves its runs to a plain runner when no runner is there to fetch it", () => {
    const { deploy, watch, connect, trigger, run, advance, retrying, transact } = setUp();
    const plain = connect(tasksOf("plain", "t"));
    watch();
    const deployed = deploy(tasksOf("1", "t"));
    const runner = deployed.serve();
    retrying(runner);
    runner.send({ type: "goodbye" });
    transact((tx) => setWatched(tx, false));
    trigger("t", "new");
    const locked = trigger("t", "locked", { lockToVersion: deployed.version });
    advance(VERSION_GRACE_MS - 1);
    expect(plain.start).toEqual([]);
    advance(1);
    expect(plain.workOff()).toEqual(["retry", "new"]);
    advance(VERSION_START_TIMEOUT_MS);
    expect(run(locked).error.message).toContain("--deployed");
  });

  test("gives way to a plain runner that starts later, and takes over again when that leaves", () => {
    const { deploy, connect, trigger, advance } = setUp();
    const deployed = deploy([{ id: "t", queue: { concurrencyLimit: 2 } }]).serve();
    const plain = connect([{ id: "t", queue: { concurrencyLimit: 1 } }]);
    trigger("t", "during");
    expect(plain.workOff()).toEqual(["during"]);
    plain.send({ type: "goodbye" });
    advance(VERSION_GRACE_MS);
    for (const _ of [1, 2, 3]) trigger("t");
    expect(deployed.start).toHaveLength(2);
  });

  test("keeps its retries from a Worker and from trigger.dev dev, which take what is theirs", () => {
    const { deploy, watch, call, trigger, advance, retrying, wakeUps } = setUp();
    watch();
    const runner = deploy(tasksOf("1", "t")).serve();
    retrying(runner);
    runner.send({ type: "goodbye" });
    const build = { contentHash: "worker", tasks: tasksOf("worker", "t") };
    call.registerEndpoint({ url: "https://tasks.example", secret: "s", build });
    const version = call.registerBuild({ contentHash: "cli", tasks: tasksOf("cli", "t") });
    advance(SECOND);
    expect([wakeUps, call.dequeueCliRun({ version })]).toEqual([[], undefined]);
    trigger("t");
    expect(wakeUps).toHaveLength(1);
    expect(call.dequeueCliRun({ version })).toBeDefined();
  });

  test("replaces only its own project's", () => {
    const { deploy, current } = setUp();
    const other = deploy(tasksOf("1", "other"));
    deploy(tasksOf("1", "before"), { project: "app" });
    const renamed = deploy(tasksOf("2", "after"), { project: "app" });
    expect(current()).toEqual([renamed.version, other.version]);
  });

  test("is pruned with its archive once it is old and unused", () => {
    const { deploy, trigger, call, sql } = setUp();
    const [pinned, unused] = ["a", "b"].map((mark) => deploy(tasksOf(mark, "t")));
    trigger("t", null, { lockToVersion: pinned.version, delay: "1h" });
    const { archiveHash } = call.listVersions()[0];
    for (let count = 0; count < MAX_DEPLOYMENTS_KEPT; count++) deploy(tasksOf(`${count}`, "t"));
    expect(call.listVersions().slice(MAX_DEPLOYMENTS_KEPT)).toMatchObject([{ version: pinned.version }]);
    expect(sql.all("SELECT id FROM jobs")).toEqual([{ id: archiveHash }]);
    expect(() => trigger("t", null, { lockToVersion: unused.version })).toThrow(/has no task/);
  });
});
