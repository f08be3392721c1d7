import { concurrencyLimits, queues } from "@trigger.dev/sdk";
import { describe, expect, test } from "vitest";
import * as ours from "../../sdk/index.ts";
import { firstWhere, inEnvironment } from "./support.ts";

const forEver = () => new Promise(() => {});
const quick = ours.task({ id: "mail/send", run: async () => "sent" });
const stuck = ours.task({ id: "stuck", queue: { name: "narrow", concurrencyLimit: 1 }, run: forEver });
const limited = ours.task({
  id: "limited",
  concurrency: ours.concurrencyLimit({ name: "vendor", perKey: 1, total: 5 }),
  run: forEver,
});

const started = (handle) => firstWhere(ours.runs.subscribeToRun(handle), (run) => run.isExecuting);

describe.concurrent.for([
  ["the official SDK", { queues, concurrencyLimits }],
  ["Tideway's SDK", ours],
])("with %s", ([, sdk]) => {
  test(
    "a paused queue starts nothing until it is resumed",
    inEnvironment(async ({ serve }) => {
      await serve(quick);
      const name = { type: "task", name: "mail/send" };
      const { id } = await sdk.queues.pause(name);
      const handle = await quick.trigger();
      expect(await sdk.queues.retrieve(id)).toMatchObject({
        ...name,
        paused: true,
        queued: 1,
        running: 0,
        concurrencyLimit: null,
      });
      await sdk.queues.resume(id);
      expect((await ours.runs.poll(handle)).output).toBe("sent");
      await expect(sdk.queues.retrieve({ type: "custom", name: "none" })).rejects.toMatchObject({
        status: 404,
      });
    }),
  );

  test(
    "an override takes effect at once, and a reset restores the declared limit",
    inEnvironment(async ({ serve }) => {
      await serve(stuck, quick);
      const name = { type: "custom", name: "narrow" };
      await started(await stuck.trigger());
      const second = await stuck.trigger();
      expect(await sdk.queues.retrieve(name)).toMatchObject({ running: 1, queued: 1, concurrencyLimit: 1 });
      expect((await sdk.queues.overrideConcurrencyLimit(name, 2)).concurrency).toMatchObject({
        current: 2,
        base: 1,
        override: 2,
        overriddenAt: expect.any(Date),
      });
      await started(second);
      expect(await sdk.queues.resetConcurrencyLimit(name)).toMatchObject({ running: 2, concurrencyLimit: 1 });

      const page = await sdk.queues.list({ perPage: 1 });
      expect(page.pagination).toEqual({
        currentPage: 1,
        totalPages: page.pagination.count,
        count: page.pagination.count,
      });
      const names = (await Array.fromAsync(page)).map((queue) => queue.name);
      expect([names.length, names]).toEqual([
        page.pagination.count,
        expect.arrayContaining(["narrow", "mail/send"]),
      ]);
    }),
  );

  test(
    "a named limit is overridden, paused and reset",
    inEnvironment(async ({ serve }) => {
      await serve(limited);
      const limits = sdk.concurrencyLimits;
      expect((await limits.list()).data).toMatchObject([
        { name: "vendor", perKey: { base: 1 }, total: { current: 5 } },
      ]);
      expect(await limits.override("vendor", { total: 0 })).toMatchObject({
        perKey: { override: null },
        total: { current: 0 },
      });
      const handle = await limited.trigger();
      await limits.pause("vendor");
      expect(await limits.reset("vendor")).toMatchObject({ paused: true, queued: 1, total: { current: 5 } });
      await limits.resume("vendor");
      await started(handle);
      expect(await limits.retrieve("vendor")).toMatchObject({ running: 1, queued: 0 });
      await expect(limits.override("vendor", {})).rejects.toMatchObject({ status: 400 });
    }),
  );

  test(
    "one key's override leaves other keys alone, and lapses with its ttl",
    inEnvironment(async ({ serve }) => {
      await serve(limited);
      const limits = sdk.concurrencyLimits;
      const trigger = (concurrencyKey) => limited.trigger(undefined, { concurrencyKey });
      await limits.override("vendor", { concurrencyKey: "big", perKey: 2 });
      await Promise.all(
        [trigger("big"), trigger("big"), trigger("small")].map(async (handle) => started(await handle)),
      );
      await trigger("small");
      expect(await limits.retrieve("vendor", { concurrencyKey: "small" })).toMatchObject({
        running: 1,
        perKey: { current: 1 },
      });
      expect(await limits.reset("vendor", { concurrencyKey: "big" })).toMatchObject({
        running: 2,
        perKey: { override: null },
      });

      const { perKey } = await limits.override("vendor", { concurrencyKey: "banned", perKey: 0, ttl: 1 });
      expect((await started(await trigger("banned"))).startedAt >= perKey.expiresAt).toBe(true);
    }),
  );
});
