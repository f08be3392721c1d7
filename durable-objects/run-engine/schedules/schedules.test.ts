import superjson from "superjson";
import { describe, expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../../shared/durations.ts";
import { MAX_SCHEDULES } from "../../../shared/limits.ts";
import { engineRig } from "../../../test/support/engine-rig.ts";
import { nodeSql } from "../../../test/support/node-sql.ts";

// The rig's clock starts at 2030-01-01T00:00Z.
const scheduled = (id, cron?, more?) => ({
  id,
  triggerSource: "schedule",
  schedule: cron && { cron, timezone: "UTC", ...more },
});
const payloads = (runner) => runner.start.map((run) => superjson.parse<any>(run.payload.data));
const ticks = (runner) => payloads(runner).map(({ timestamp }) => timestamp.toISOString().slice(11, 16));

function rig(tasks, sql = nodeSql()) {
  // The rig's runners send no heartbeats, so they get long to do so.
  const engine = engineRig(sql, { vars: { RUNNER_HEARTBEAT_INTERVAL: "30d" } });
  const list = () => engine.call.listSchedules({ offset: 0, count: 10 }).schedules;
  return { ...engine, list, runner: engine.connect(tasks) };
}

describe("declared schedules", () => {
  test("fire each tick once, however often the build is registered", () => {
    const tasks = [scheduled("report", "*/10 * * * *")];
    const { runner, call, advance, list } = rig(tasks);
    for (let minute = 0; minute < 30; minute++) {
      advance(MINUTE);
      call.registerBuild({ contentHash: JSON.stringify([tasks, {}]), tasks });
    }
    expect(ticks(runner)).toEqual(["00:10", "00:20", "00:30"]);
    const [first, second] = payloads(runner);
    expect(first).toMatchObject({ scheduleId: list()[0].id, type: "DECLARATIVE", timezone: "UTC" });
    expect(first.lastTimestamp).toBeUndefined();
    expect([second.lastTimestamp, first.upcoming[0]]).toEqual([first.timestamp, second.timestamp]);
  });

  test("follow the code: a changed pattern, a removed one, another environment's", () => {
    const { call, list } = rig([]);
    const register = (...tasks) => call.registerBuild({ contentHash: JSON.stringify(tasks), tasks });
    register(scheduled("a", "0 * * * *"), scheduled("b", "0 * * * *"));
    const { id } = list().find(({ task }) => task === "a");
    register(scheduled("a", "5 * * * *"), scheduled("c", "0 * * * *", { environments: ["STAGING"] }));
    expect(list()).toMatchObject([{ id, generator: { expression: "5 * * * *" } }]);
    register(scheduled("a"));
    expect(list()).toEqual([]);
    expect(() => register(scheduled("a", "often"))).toThrow(/Task "a": Invalid cron/);
  });

  test("stay paused through a deploy, even one that changes the pattern", () => {
    const { runner, call, advance, list } = rig([scheduled("report", "0 * * * *")]);
    const scheduleId = list()[0].id;
    call.setScheduleActive({ scheduleId, isActive: false });
    for (const cron of ["0 * * * *", "30 * * * *"]) {
      call.registerBuild({ contentHash: `new ${cron}`, tasks: [scheduled("report", cron)] });
      advance(HOUR);
    }
    expect(list()).toMatchObject([
      { id: scheduleId, active: false, generator: { expression: "30 * * * *" } },
    ]);
    expect(ticks(runner)).toEqual([]);
    expect(call.setScheduleActive({ scheduleId, isActive: true }).nextRun).toEqual(
      new Date("2030-01-01T02:30Z"),
    );
  });

  test("survive another project's runner joining the environment", () => {
    const { runner, connect, advance } = rig([scheduled("report", "0 * * * *")]);
    connect([{ id: "unrelated" }]);
    advance(HOUR);
    expect(ticks(runner)).toEqual(["01:00"]);
  });

  test("start within their window, and report the cron time", () => {
    const { runner, advance, list } = rig([scheduled("report", "0 * * * *", { window: "30m" })]);
    const [{ nextRunEffectiveAt }] = list();
    advance(nextRunEffectiveAt - Date.UTC(2030, 0, 1) - 1);
    expect(ticks(runner)).toEqual([]);
    advance(1);
    expect(ticks(runner)).toEqual(["01:00"]);
  });
});

describe("imperative schedules", () => {
  const hourly = { task: "report", cron: "0 * * * *", timezone: "UTC", deduplicationKey: "k" };

  test("keep local time across a change of the clocks", () => {
    const { runner, call, advance } = rig([scheduled("report")]);
    advance(88 * DAY);
    call.createSchedule({ ...hourly, cron: "0 9 * * *", timezone: "Europe/Paris" });
    advance(2 * DAY);
    expect(ticks(runner)).toEqual(["08:00", "07:00"]);
  });

  test("do not fire while inactive or once deleted", () => {
    const { runner, call, advance } = rig([scheduled("report")]);
    const { id: scheduleId } = call.createSchedule(hourly);
    call.setScheduleActive({ scheduleId, isActive: false });
    advance(2 * HOUR);
    call.setScheduleActive({ scheduleId, isActive: true });
    advance(HOUR);
    call.deleteSchedule({ scheduleId });
    advance(DAY);
    expect(ticks(runner)).toEqual(["03:00"]);
  });

  test("skip their ticks while the task is not in the code", () => {
    const { call, advance, connect } = rig([]);
    call.registerBuild({ contentHash: "old", tasks: [scheduled("report")] });
    call.createSchedule(hourly);
    call.registerBuild({ contentHash: "new", tasks: [] });
    advance(2 * HOUR);
    const runner = connect([scheduled("report")]);
    advance(HOUR);
    expect(ticks(runner)).toEqual(["03:00"]);
  });

  test("after an outage, fire the overdue tick and the recent ones", () => {
    const sql = nodeSql();
    const { runner, call, advance } = rig([scheduled("report")], sql);
    call.createSchedule({ ...hourly, cron: "*/2 * * * *" });
    sql.run("UPDATE timers SET due_at = ? WHERE kind = 'schedule'", Date.UTC(2030, 0, 1, 1));
    advance(HOUR);
    expect(ticks(runner)).toEqual(["00:02", "00:56", "00:58", "01:00"]);
  });

  test("are limited in number, though a known one can still be updated", () => {
    const sql = nodeSql();
    const { call } = rig([scheduled("report")], sql);
    sql.run(
      `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)
       INSERT INTO schedules SELECT i, json_object('type', 'IMPERATIVE', 'key', i) FROM n`,
      MAX_SCHEDULES - 1,
    );
    const { id } = call.createSchedule(hourly);
    expect(() => call.createSchedule({ ...hourly, deduplicationKey: "more" })).toThrow(/at most/);
    expect(call.createSchedule({ ...hourly, cron: "1 * * * *" }).id).toBe(id);
  });
});
