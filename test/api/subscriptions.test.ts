import { apiClientManager } from "@trigger.dev/core/v3";
import { runs, tasks } from "@trigger.dev/sdk";
import { describe, expect, test } from "vitest";
import { metadata, runs as ourRuns, streams, task } from "../../sdk/index.ts";
import { MAX_SUBSCRIPTION_PAGE_RUNS } from "../../shared/limits.ts";
import { firstWhere, inEnvironment } from "./support.ts";

const double = task({ id: "double", run: async (n: number) => n * 2 });

describe.concurrent.for([
  ["the official SDK", runs],
  ["Tideway's SDK", ourRuns],
])("with %s", ([, sdk]) => {
  test(
    "a run's changes are pushed, and the subscription ends with it",
    inEnvironment(async (env) => {
      const seen = Promise.withResolvers<void>();
      const stepper = task({
        id: "stepper",
        run: async () => {
          await metadata.set("step", 1).flush();
          await seen.promise;
          return new Map([["at", new Date(7)]]);
        },
      });
      const tags = ['a "b", {c}\\', "NULL"];
      const handle = await tasks.trigger("stepper", { n: 1n }, { tags });
      const updates = [];
      await env.as(handle.publicAccessToken, async () => {
        for await (const run of sdk.subscribeToRun(handle.id)) {
          if (updates.push(run) === 1) await env.as(env.secretKey, () => env.serve(stepper));
          if (run.metadata?.step === 1) seen.resolve();
        }
      });
      expect([...new Set(updates.map((run) => run.status))].filter((status) => status !== "QUEUED")).toEqual([
        "PENDING_VERSION",
        "EXECUTING",
        "COMPLETED",
      ]);
      const { createdAt, finishedAt } = await runs.retrieve(handle);
      expect(updates.at(-1)).toMatchObject({
        id: handle.id,
        payload: { n: 1n },
        tags,
        createdAt,
        finishedAt,
        isTest: false,
      });
      expect(updates.at(-1).output).toEqual(new Map([["at", new Date(7)]]));
    }),
  );

  test(
    "a cancelled run ends its subscription, without the skipped columns",
    inEnvironment(async () => {
      const { id } = await tasks.trigger("idle", "large");
      let last;
      for await (last of sdk.subscribeToRun(id, { skipColumns: ["payload"] })) await runs.cancel(id);
      expect(last).toMatchObject({
        status: "CANCELED",
        isCancelled: true,
        payload: undefined,
        error: expect.anything(),
      });
    }),
  );

  test(
    "a tag subscription gives the runs that have all its tags, earlier and later",
    inEnvironment(async () => {
      const trigger = async (...tags) => (await tasks.trigger("idle", 1, { tags })).id;
      const [earlier, partial] = [await trigger("a", "b"), await trigger("a")];
      const updates = sdk.subscribeToRunsWithTag(["a", "b"], { createdAt: "1h" })[Symbol.asyncIterator]();
      const next = async () => (await updates.next()).value.id;
      expect(await next()).toBe(earlier);
      await trigger("b");
      const later = await trigger("b", "c", "a");
      expect(await next()).toBe(later);
      await apiClientManager.clientOrThrow().addTags(partial, { tags: "b" });
      expect(await next()).toBe(partial);
      await updates.return();
    }),
  );

  test(
    "a batch subscription sees each run finish once",
    inEnvironment(async (env) => {
      await env.serve(double);
      const items = Array.from({ length: 50 }, (_, payload) => ({ payload }));
      const { batchId, publicAccessToken } = await tasks.batchTrigger("double", items);
      const outputs = [];
      await env.as(publicAccessToken, () =>
        firstWhere(sdk.subscribeToBatch(batchId), (run) => run.isSuccess && outputs.push(run.output) === 50),
      );
      expect(outputs.toSorted((a, b) => a - b)).toEqual(items.map(({ payload }) => payload * 2));
      expect((await sdk.list({ batch: batchId, limit: 100 })).data).toHaveLength(50);
    }),
  );

  test(
    "withStreams adds the chunks of each stream",
    inEnvironment(async (env) => {
      const talker = task({
        id: "talker",
        run: async () => {
          await streams.append("words", "one", {});
          await streams.pipe("numbers", ReadableStream.from([1, 2, 3])).waitUntilComplete();
          await streams.append("words", "two", {});
        },
      });
      await env.serve(talker);
      const { id, publicAccessToken } = await talker.trigger();
      const got = { words: [], numbers: [], run: [] };
      await env.as(publicAccessToken, async () => {
        for await (const part of sdk.subscribeToRun(id).withStreams()) {
          got[part.type].push(part.chunk ?? part.run.status);
          // The official subscription lingers for 30 seconds, where ours ends by itself.
          if (sdk === runs && got.words.length + got.numbers.length === 5 && got.run.includes("COMPLETED"))
            break;
        }
      });
      expect([got.words, got.numbers, got.run.at(-1)]).toEqual([["one", "two"], [1, 2, 3], "COMPLETED"]);
    }),
  );
});

test.concurrent(
  "a large snapshot comes in pages, each run once",
  inEnvironment(
    async (env) => {
      const count = MAX_SUBSCRIPTION_PAGE_RUNS + 1;
      const { batchId } = await tasks.batchTrigger(
        "idle",
        Array.from({ length: count }, (_, payload) => ({ payload })),
      );
      const payloadsFrom = async (sdk) => {
        const payloads = [];
        await firstWhere(sdk.subscribeToBatch(batchId), (run) => payloads.push(run.payload) === count);
        return new Set(payloads).size;
      };
      expect([await payloadsFrom(ourRuns), await payloadsFrom(runs)]).toEqual([count, count]);
      const first = await env.fetch(`/realtime/v1/batches/${batchId}?offset=-1`);
      expect([(await first.json()).length, first.headers.has("electric-up-to-date")]).toEqual([
        count - 1,
        false,
      ]);
    },
    { limits: { batchRateLimitMax: 10_000 } },
  ),
);

test.concurrent(
  "a position that the server did not give out restarts the client",
  inEnvironment(async (env) => {
    for (const position of ["offset=nonsense&handle=0", "offset=0_0&handle=x", "offset=999999_0&handle=0"]) {
      const response = await env.fetch(`/realtime/v1/runs?tags=a&live=true&${position}`);
      expect([response.status, await response.json()]).toEqual([
        409,
        [{ headers: { control: "must-refetch" } }],
      ]);
      expect(response.headers.get("electric-handle")).toBeTruthy();
    }
  }),
);

describe.concurrent("Tideway's subscriptions", () => {
  test(
    "fail at once for a run or batch that does not exist",
    inEnvironment(async () => {
      for (const updates of [
        ourRuns.subscribeToRun("run_missing"),
        ourRuns.subscribeToBatch("batch_missing"),
      ]) {
        await expect(firstWhere(updates, Boolean)).rejects.toMatchObject({ status: 404 });
      }
    }),
  );

  test(
    "end quietly on unsubscribe or abort, while a poll is held",
    inEnvironment(async () => {
      const { id } = await tasks.trigger("idle", 1);
      const controller = new AbortController();
      const [one, other] = [
        ourRuns.subscribeToRun(id),
        ourRuns.subscribeToRun(id, { signal: controller.signal }),
      ];
      for (const [updates, stop] of [
        [one, () => one.unsubscribe()],
        [other.withStreams(), () => controller.abort()],
      ]) {
        const iterator = updates[Symbol.asyncIterator]();
        await iterator.next();
        const held = iterator.next();
        stop();
        expect((await held).done).toBe(true);
      }
    }),
  );

  test(
    "see changes after the end when stopOnCompletion is false",
    inEnvironment(async (env) => {
      const { id } = await runs.cancel((await tasks.trigger("idle", 1)).id);
      const updates = ourRuns.subscribeToRun(id, { stopOnCompletion: false })[Symbol.asyncIterator]();
      expect((await updates.next()).value.isCompleted).toBe(true);
      await env.fetch(`/api/v1/runs/${id}/metadata`, { method: "PUT", json: { metadata: { late: true } } });
      expect((await updates.next()).value.metadata).toEqual({ late: true });
      await updates.return();
    }),
  );
});

test.concurrent(
  "a subscriber that has been moved to another hub stays there, and misses nothing",
  inEnvironment(async (env) => {
    const { id } = await tasks.trigger("idle", 1, { tags: "a" });
    for (const [n, path] of [`/realtime/v1/runs/${id}?`, "/realtime/v1/runs?tags=a&"].entries()) {
      const { headers } = await env.fetch(`${path}offset=-1`);
      await env.fetch(`/api/v1/runs/${id}/metadata`, { method: "PUT", json: { metadata: { n } } });
      const position = `handle=${headers.get("electric-handle")}&offset=${headers.get("electric-offset")}-2`;
      const next = await env.fetch(`${path}live=true&${position}`);
      expect((await next.json())[0].value.metadata).toBe(JSON.stringify({ n }));
      expect(next.headers.get("electric-offset")).toMatch(/^\d+_0-2$/);
    }
  }),
);
