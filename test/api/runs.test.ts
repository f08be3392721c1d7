import { apiClientManager, TaskRunExecutionResult, UpdateMetadataResponseBody } from "@trigger.dev/core/v3";
import { runs, tasks } from "@trigger.dev/sdk";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { runs as ourRuns, task } from "../../sdk/index.ts";
import { MAX_FILTER_VALUES, MAX_PAGE_BYTES, MAX_PAGE_SIZE } from "../../shared/limits.ts";
import { inEnvironment } from "./support.ts";

const succeed = task({ id: "succeed", run: async () => ({ done: true }) });
const fail = task({
  id: "fail",
  run: async () => {
    throw new RangeError("out of range");
  },
});

const ids = (page) => page.data.map((run) => run.id);

/** Three generations of runs that nothing executes. */
async function family(env) {
  const trigger = async (parentRunId?) => {
    const json = { options: { parentRunId, metadata: { secret: true } } };
    return (await (await env.fetch("/api/v1/tasks/idle/trigger", { json })).json()).id;
  };
  const root = await trigger();
  const parent = await trigger(root);
  return { root, parent, child: await trigger(parent) };
}

describe.concurrent("listing", () => {
  test(
    "runs just triggered are listed newest first, and pages lead both ways",
    inEnvironment(async () => {
      const newestFirst = [];
      for (let n = 0; n < 5; n++) newestFirst.unshift((await tasks.trigger("idle", n)).id);
      for (const sdk of [runs, ourRuns]) {
        const first = await sdk.list({ limit: 2 });
        const second = await first.getNextPage();
        const last = await second.getNextPage();
        expect([first, second, last].flatMap(ids)).toEqual(newestFirst);
        expect([first.hasPreviousPage(), last.hasNextPage()]).toEqual([false, false]);
        const back = await sdk.list({ limit: 2, before: second.pagination.previous });
        expect([ids(back), back.pagination]).toEqual([ids(first), first.pagination]);
        expect((await Array.fromAsync(sdk.list({ limit: 2 }))).map((run) => run.id)).toEqual(newestFirst);
      }
    }),
  );

  test(
    "each filter admits the runs that match it",
    inEnvironment(async ({ serve }) => {
      await serve(succeed, fail);
      const good = await ourRuns.poll((await tasks.trigger("succeed", 1, { tags: ["x", "y"] })).id);
      const bad = await ourRuns.poll((await tasks.trigger("fail", 1, { tags: ["z"] })).id);
      const late = await tasks.trigger("idle", 1, { delay: "1h", queue: "slow", machine: "micro" });
      const inAnHour = Date.now() + 3_600_000;
      for (const [filter, expected] of [
        [{ status: "COMPLETED" }, [good]],
        [{ status: ["FAILED", "DELAYED"] }, [late, bad]],
        [{ taskIdentifier: ["succeed", "fail"] }, [bad, good]],
        [{ tag: ["y", "z"] }, [bad, good]],
        [{ tag: "x", status: "FAILED" }, []],
        [{ version: good.version }, [bad, good]],
        [
          {
            queue: [
              { type: "custom", name: "slow" },
              { type: "task", name: "fail" },
            ],
          },
          [late, bad],
        ],
        [{ machine: "micro" }, [late]],
        [{ isTest: true }, []],
        [{ isTest: false, period: "1h" }, [late, bad, good]],
        [{ from: inAnHour }, []],
        [{ from: bad.createdAt, to: bad.createdAt }, [bad]],
      ]) {
        for (const sdk of [runs, ourRuns]) {
          expect(ids(await sdk.list(filter)), JSON.stringify(filter)).toEqual(ids({ data: expected }));
        }
      }
      await expect(runs.list({ region: "mars" })).rejects.toMatchObject({ status: 422 });
    }),
  );

  test(
    "a page is bounded in runs and in bytes",
    inEnvironment(async (env) => {
      await Promise.all(Array.from({ length: MAX_PAGE_SIZE + 1 }, () => tasks.trigger("small", 1)));
      expect((await runs.list({ limit: 1000 })).data).toHaveLength(MAX_PAGE_SIZE);

      const metadata = { text: "x".repeat(250_000) };
      const count = Math.ceil(MAX_PAGE_BYTES / metadata.text.length) + 1;
      await Promise.all(Array.from({ length: count }, () => tasks.trigger("large", 1, { metadata })));
      const first = await runs.list({ taskIdentifier: "large" });
      expect([first.data.length, (await first.getNextPage()).data.length]).toEqual([count - 1, 1]);

      const withTags = (n) => env.fetch(`/api/v1/runs?filter[tag]=${Array(n).fill("t").join()}`);
      expect([
        (await withTags(MAX_FILTER_VALUES)).status,
        (await withTags(MAX_FILTER_VALUES + 1)).status,
      ]).toEqual([200, 400]);
    }),
  );

  test(
    "no query gives a server error",
    inEnvironment(async (env) => {
      const filters = [
        "status",
        "tag",
        "tags",
        "queue",
        "isTest",
        "createdAt][from",
        "createdAt][to",
        "createdAt][period",
      ];
      const name = fc.constantFrom(
        ...filters.map((filter) => `filter[${filter}]`),
        "page[size]",
        "page[after]",
        "page[before]",
        "page",
        "perPage",
        "tags",
        "offset",
        "handle",
        "createdAt",
      );
      const value = fc.constantFrom(
        "\0",
        "'",
        "-1",
        "0",
        "1",
        "1e99",
        "NaN",
        "0_0",
        "9999999999999999",
        "99999w",
        "5200w",
        ",",
        "%",
      );
      const path = fc.constantFrom(
        "/api/v1/runs",
        "/api/v1/waitpoints/tokens",
        "/api/v1/schedules",
        "/realtime/v1/runs",
      );
      await fc.assert(
        fc.asyncProperty(path, fc.dictionary(name, value, { minKeys: 1, maxKeys: 2 }), async (to, query) => {
          const response = await env.fetch(`${to}?${new URLSearchParams({ tags: "t", ...query })}`);
          expect(response.status, await response.text()).toBeLessThan(500);
        }),
        { seed: 5, numRuns: 80 },
      );
    }),
  );
});

describe.concurrent("managing a run", () => {
  test(
    "its result appears when it ends, as an output or an error",
    inEnvironment(async (env) => {
      const client = apiClientManager.clientOrThrow();
      const [good, bad] = [await tasks.trigger("succeed", 1), await tasks.trigger("fail", 1)];
      expect(await client.getRunResult(good.id)).toBeUndefined();
      await env.serve(succeed, fail);
      await Promise.all([ourRuns.poll(good.id), ourRuns.poll(bad.id)]);
      expect(await client.getRunResult(good.id)).toMatchObject({
        ok: true,
        output: '{"json":{"done":true}}',
      });
      const result = TaskRunExecutionResult.parse(
        await (await env.fetch(`/api/v1/runs/${bad.id}/result`)).json(),
      );
      expect(result).toMatchObject({ ok: false, error: { type: "BUILT_IN_ERROR", name: "RangeError" } });
      expect(await runs.retrieve(bad)).toMatchObject({
        status: "FAILED",
        error: { message: "out of range" },
      });
    }),
  );

  test(
    "it is retrieved with its relatives, and cancelled with its descendants",
    inEnvironment(async (env) => {
      const { root, parent, child } = await family(env);
      expect(await runs.retrieve(child)).toMatchObject({
        depth: 2,
        relatedRuns: { root: { id: root }, parent: { id: parent } },
      });
      expect((await runs.retrieve(parent)).relatedRuns.children).toMatchObject([
        { id: child, metadata: { secret: true } },
      ]);

      expect(await runs.cancel(root)).toEqual({ id: root });
      await ourRuns.poll(child);
      expect(await runs.retrieve(child)).toMatchObject({
        status: "CANCELED",
        isCancelled: true,
        isCompleted: true,
      });
      expect(await ourRuns.cancel(root)).toEqual({ id: root });
      await expect(runs.cancel("run_missing")).rejects.toMatchObject({ status: 404 });
    }),
  );

  test(
    "tags are added as a set, up to ten",
    inEnvironment(async () => {
      const client = apiClientManager.clientOrThrow();
      const { id } = await tasks.trigger("idle", 1, { tags: "0" });
      await client.addTags(id, { tags: "0123456789".split("") });
      await expect(client.addTags(id, { tags: "more" })).rejects.toMatchObject({ status: 422 });
      expect((await runs.retrieve(id)).tags).toEqual("0123456789".split(""));
    }),
  );
});

describe.concurrent("metadata", () => {
  const update = (env, id, json, headers = {}) =>
    env.fetch(`/api/v1/runs/${id}/metadata`, { method: "PUT", json, headers });
  const read = async (id) => (await apiClientManager.clientOrThrow().getRunMetadata(id)).metadata;
  const increment = { type: "increment", key: "count", value: 1 };

  test(
    "operations reach the run, its parent and its root",
    inEnvironment(async (env) => {
      const { root, parent, child } = await family(env);
      const response = await update(env, child, {
        operations: [
          { type: "update", value: { list: [1], nested: {}, gone: 1 } },
          { type: "append", key: "list", value: 2 },
          { type: "remove", key: "list", value: 1 },
          { type: "set", key: "$.nested.a", value: "b" },
          { type: "delete", key: "gone" },
        ],
        parentOperations: [increment],
        rootOperations: [increment, increment],
      });
      expect(UpdateMetadataResponseBody.parse(await response.json()).metadata).toEqual({
        list: [2],
        nested: { a: "b" },
      });
      expect([await read(parent), await read(root)]).toEqual([
        { secret: true, count: 1 },
        { secret: true, count: 2 },
      ]);
    }),
  );

  test(
    "concurrent updates all count, and a retried one counts once",
    inEnvironment(async (env) => {
      const { id } = await tasks.trigger("idle", 1);
      const send = (n) =>
        update(
          env,
          id,
          { operations: [increment] },
          { "x-trigger-request-idempotency-key": `key-${n % 10}` },
        );
      await Promise.all(Array.from({ length: 20 }, (_, n) => send(n)));
      expect(await read(id)).toEqual({ count: 10 });
    }),
  );

  test(
    "an update that is too large, or names a prototype, changes nothing",
    inEnvironment(async (env) => {
      const { parent, child } = await family(env);
      const fullest = { a: "x".repeat(262_144 - '{"a":""}'.length) };
      expect((await update(env, child, { metadata: fullest })).status).toBe(200);
      const grow = {
        operations: [{ type: "set", key: "a", value: `${fullest.a}x` }],
        parentOperations: [increment],
      };
      expect((await update(env, child, grow)).status).toBe(413);
      expect(
        (await update(env, parent, { operations: [{ type: "set", key: "$.__proto__.x", value: 1 }] })).status,
      ).toBe(400);
      expect([await read(child), await read(parent)]).toEqual([fullest, { secret: true }]);
    }),
  );
});
