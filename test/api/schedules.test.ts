import { ScheduledTaskPayload } from "@trigger.dev/core/v3";
import { runs, schedules } from "@trigger.dev/sdk";
import { describe, expect, test } from "vitest";
import * as ourSchedules from "../../sdk/client/schedules.ts";
import * as ours from "../../sdk/index.ts";
import { inEnvironment } from "./support.ts";

const report = ours.schedules.task({ id: "report", run: async () => {} });
const yearly = ours.schedules.task({
  id: "yearly",
  cron: { pattern: "0 9 1 1 *", timezone: "Asia/Tokyo" },
  run: async () => {},
});
const plain = ours.task({ id: "plain", run: async () => {} });

describe.concurrent.for([
  ["the official SDK", schedules],
  ["Tideway's SDK", ourSchedules],
])("with %s", ([, sdk]) => {
  const daily = { task: "report", cron: "0 9 * * *", deduplicationKey: "user-1" };

  test(
    "a schedule is created, updated, switched off and on, and deleted",
    inEnvironment(async ({ serve, environmentId }) => {
      await serve(report);
      const { id } = await sdk.create({ ...daily, externalId: "1" });
      expect(await sdk.create({ ...daily, timezone: "Europe/Paris" })).toMatchObject({
        id,
        timezone: "Europe/Paris",
      });
      const updated = await sdk.update(id, { task: "report", cron: "30 6 * * *", window: "10m" });
      expect(updated).toMatchObject({
        type: "IMPERATIVE",
        deduplicationKey: "user-1",
        generator: { expression: "30 6 * * *", description: expect.stringContaining("06:30") },
        environments: [{ id: environmentId, type: "DEVELOPMENT" }],
      });
      expect(updated.nextRun.toISOString()).toContain("T06:30:00");
      expect(await sdk.deactivate(id)).toMatchObject({ active: false, nextRun: null });
      expect(await sdk.activate(id)).toEqual(updated);
      expect((await sdk.list()).data).toEqual([await sdk.retrieve(id)]);
      expect(await sdk.del(id)).toEqual({ id });
      await expect(sdk.retrieve(id)).rejects.toMatchObject({ status: 404 });
    }),
  );

  test(
    "a bad pattern, zone or task is refused, as is changing a declared schedule",
    inEnvironment(async ({ serve }) => {
      await serve(report, yearly, plain);
      for (const fault of [
        { cron: "daily" },
        { timezone: "Moon/Base" },
        { task: "none" },
        { task: "plain" },
      ]) {
        await expect(sdk.create({ ...daily, ...fault })).rejects.toMatchObject({ status: 422 });
      }
      const { data } = await sdk.list();
      expect(data).toMatchObject([{ type: "DECLARATIVE", task: "yearly" }]);
      expect(data[0].nextRun.toISOString()).toContain("-01-01T00:00:00");
      await expect(sdk.update(data[0].id, daily)).rejects.toMatchObject({ status: 422 });
      await expect(sdk.del(data[0].id)).rejects.toMatchObject({ status: 422 });
    }),
  );

  test(
    "time zones are listed, with or without UTC",
    inEnvironment(async () => {
      expect((await sdk.timezones()).timezones).toEqual(expect.arrayContaining(["UTC", "Europe/Paris"]));
      expect((await sdk.timezones({ excludeUtc: true })).timezones).not.toContain("UTC");
    }),
  );
});

test.concurrent(
  "a retried delete succeeds",
  inEnvironment(async (env) => {
    await env.serve(report);
    const { id } = await schedules.create({ task: "report", cron: "0 9 * * *", deduplicationKey: "k" });
    const remove = async (key) => {
      const headers = { "x-trigger-request-idempotency-key": key };
      return (await env.fetch(`/api/v1/schedules/${id}`, { method: "DELETE", headers })).status;
    };
    expect([await remove("one"), await remove("one"), await remove("two")]).toEqual([200, 200, 404]);
  }),
);

test.concurrent(
  "a tick starts a run that knows its schedule",
  inEnvironment(async ({ serve }) => {
    const { promise, resolve } = Promise.withResolvers<any>();
    await serve(
      ours.schedules.task({ id: "ticker", run: async (payload, { ctx }) => resolve([payload, ctx.run.id]) }),
    );
    const { id } = await schedules.create({
      task: "ticker",
      cron: "* * * * * *",
      externalId: "7",
      deduplicationKey: "k",
    });
    const [payload, runId] = await promise;
    await schedules.deactivate(id);
    expect(ScheduledTaskPayload.parse(payload)).toMatchObject({
      scheduleId: id,
      type: "IMPERATIVE",
      externalId: "7",
    });
    expect((await runs.retrieve(runId)).schedule).toMatchObject({
      id,
      externalId: "7",
      deduplicationKey: "k",
    });
    expect((await runs.list({ schedule: id })).data.at(-1).id).toBe(runId);
  }),
);
