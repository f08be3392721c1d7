import { expect, test } from "vitest";
import { DAY } from "../../../shared/durations.ts";
import { MAX_ROWS_PER_TRANSACTION, MAX_VERSIONS_KEPT } from "../../../shared/limits.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";

function setUp() {
  const sql = nodeSql();
  const rig = engineRig(sql);
  const names = (kind = "queue") =>
    rig.call.listLimits({ kind, offset: 0, count: 100 }).limits.map((it) => it.name);
  const use = (name, options = {}) =>
    rig.trigger("t", name, { queue: { name, concurrencyLimit: 1 }, ...options });
  return { ...rig, sql, names, use };
}

test("a trigger's queue goes a week after its last use, unless a run or an operator needs it", () => {
  const { connect, call, advance, names, use, trigger } = setUp();
  const runner = connect([{ id: "t" }], { queues: [{ name: "declared" }] });
  for (const name of ["idle", "paused", "overridden", "by-key", "named"]) use(name);
  runner.workOff();
  for (let count = 0; count < MAX_ROWS_PER_TRANSACTION; count++) trigger("t", null, { delay: "60d" });
  use("delayed", { delay: "60d" });
  call.changeLimit({ kind: "queue", name: "paused", isPaused: true });
  call.changeLimit({ kind: "queue", name: "overridden", override: { perKey: 2 } });
  call.changeKeyLimit({ kind: "queue", name: "by-key", key: "a", override: { perKey: 2, ttlMs: 15 * DAY } });
  advance(7 * DAY);
  expect(names()).toContain("idle");
  trigger("t", null, { queue: { name: "named" } });
  runner.workOff();
  advance(3 * DAY);
  expect(names()).toEqual(["by-key", "declared", "delayed", "named", "overridden", "paused", "task/t"]);
  call.changeLimit({ kind: "queue", name: "paused", isPaused: false });
  advance(10 * DAY);
  expect(names()).toEqual(["declared", "delayed", "overridden", "task/t"]);
});

test("a build's queues and limits go after the build", () => {
  const { call, advance, names } = setUp();
  const tasks = [
    { id: "old", concurrency: { inline: { total: 1 } } },
    { id: "shared", queue: { name: "q" } },
  ];
  call.registerBuild({ contentHash: "old", tasks, concurrencyLimits: [{ name: "vendor", total: 1 }] });
  advance(30 * DAY);
  expect([names(), names("limit")]).toEqual([
    ["q", "task/old"],
    ["task/old", "vendor"],
  ]);
  for (let count = 0; count < MAX_VERSIONS_KEPT; count++)
    call.registerBuild({ contentHash: `new-${count}`, tasks: [{ id: "t" }] });
  advance(2 * DAY);
  expect([names(), names("limit")]).toEqual([["task/t"], []]);
});

test("a queue that 0.1.0 made stays while a build whose queues are unknown does", () => {
  const { sql, call, advance, names } = setUp();
  call.registerBuild({ contentHash: "old", tasks: [], queues: [{ name: "q" }] });
  sql.run("UPDATE builds SET declared = NULL");
  sql.run("UPDATE limits SET record = json_remove(record, '$.createdAt', '$.usedAt')");
  advance(30 * DAY);
  expect(names()).toEqual(["q"]);
  call.registerBuild({ contentHash: "old", tasks: [] });
  advance(11 * DAY);
  expect(names()).toEqual([]);
});
