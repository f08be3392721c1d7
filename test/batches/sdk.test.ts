import { describe, expect, expectTypeOf, it } from "vitest";
import { z } from "zod";
import {
  BatchTriggerError,
  batch,
  idempotencyKeys,
  runs as runApi,
  schemaTask,
  task,
  tasks,
  wait,
} from "../../sdk/index.ts";
import { inEnvironment } from "../api/support.ts";
import { batchApi, eventually, NO_RATE_LIMIT, range } from "../support/batches.ts";
import { startProxy } from "../support/proxy.ts";

const double = task({
  id: "double",
  run: async (value: number) => {
    if (value < 0) throw new Error("negative");
    return value * 2;
  },
});
const measure = schemaTask({
  id: "measure",
  schema: z.string().min(1),
  run: async (text) => ({ length: text.length }),
});

const numbers = (count: number) => range(count).map((payload) => ({ payload }));
const payloadsOf = (runs: any[]) => runs.map((run) => JSON.parse(run.payload.data).json);
const failureOf = (call: Promise<unknown>): Promise<any> =>
  call.then(
    () => expect.unreachable(),
    (error) => error,
  );

describe.concurrent("sending a batch with our SDK", () => {
  it(
    "takes an array, an async iterable or a stream, by id or by task",
    inEnvironment(async (scene) => {
      async function* generated() {
        const reused = { id: "double" as const, payload: 0 };
        for (; reused.payload < 20; reused.payload++) yield reused;
      }
      const handles = await Promise.all([
        double.batchTrigger(numbers(20)),
        tasks.batchTrigger<typeof double>("double", ReadableStream.from(numbers(20))),
        batch.trigger<typeof double>(generated()),
        batch.triggerByTask(range(20).map((payload) => ({ task: double, payload }))),
      ]);
      for (const { batchId } of handles) {
        expect(payloadsOf(await batchApi(scene).storedRuns(batchId))).toEqual(range(20));
      }

      await scene.serve(double);
      const [{ batchId, publicAccessToken }] = handles;
      await eventually(async () => expect((await batch.progress(batchId)).status).toBe("COMPLETED"));
      expect(await scene.as(publicAccessToken, () => batch.retrieve(batchId))).toMatchObject({
        createdAt: expect.any(Date),
        counts: { received: 20, processed: 20, finished: 20, failed: 0, itemErrors: 0 },
      });
    }),
  );

  it(
    "gets through connections that keep breaking, sending on from what is missing",
    inEnvironment(
      async (scene) => {
        const proxy = await startProxy(scene.apiUrl, { resetAfter: () => ({ toServer: 400_000 }) });
        const items = range(1000).map((index) => ({ payload: { index, padding: "x".repeat(1000) } }));
        const uploaded: number[] = [];
        const { batchId } = await tasks
          .batchTrigger(
            "item",
            items,
            { onProgress: (progress) => uploaded.push(progress.uploaded) },
            { clientConfig: { baseURL: proxy.url, accessToken: scene.secretKey } },
          )
          .finally(() => proxy.close());
        expect(proxy.resets).toBeGreaterThanOrEqual(3);
        expect(uploaded).toEqual(uploaded.toSorted((a, b) => a - b));
        expect(payloadsOf(await batchApi(scene).storedRuns(batchId)).map(({ index }) => index)).toEqual(
          range(1000),
        );
      },
      { limits: NO_RATE_LIMIT },
    ),
  );

  it(
    "says in which phase it failed, and finishes that same batch when the call is corrected",
    inEnvironment(async (scene) => {
      const options = { idempotencyKey: "import" };
      const bad = [...numbers(2), { payload: 2, options: { delay: "soon" } }];
      const error = await failureOf(double.batchTrigger(bad, options));
      expect(error).toBeInstanceOf(BatchTriggerError);
      expect(error).toMatchObject({
        phase: "stream",
        itemCount: 3,
        batchId: expect.stringMatching(/^batch_/),
      });
      expect(await double.batchTrigger(numbers(3), options)).toMatchObject({
        batchId: error.batchId,
        isCached: false,
      });
      expect(await double.batchTrigger(numbers(3), options)).toMatchObject({
        batchId: error.batchId,
        isCached: true,
      });
      expect(payloadsOf(await batchApi(scene).storedRuns(error.batchId))).toEqual([0, 1, 2]);

      const limited = await failureOf(double.batchTrigger(numbers(1200), {}, { retry: { maxAttempts: 1 } }));
      expect(limited).toMatchObject({ phase: "create", batchId: undefined, isRateLimited: true });
      expect(limited.retryAfterMs).toBeGreaterThan(0);

      const large = [{ payload: "x".repeat(200_000) }];
      expect(await failureOf(scene.as("tr_dev_wrong", () => measure.batchTrigger(large)))).toMatchObject({
        phase: "offload",
      });
      await expect(measure.batchTrigger([{ payload: "" }])).rejects.toThrow(/too small/i);
    }),
  );

  it(
    "lists every failed item, over several pages, and sends them again",
    inEnvironment(
      async (scene) => {
        const { batchId } = await double.batchTrigger(
          range(1001).map((payload) => ({ payload, options: { version: "0" } })),
        );
        await batchApi(scene).processed(batchId);
        const indexes: number[] = [];
        for await (const { index } of batch.listErrors(batchId)) indexes.push(index);
        expect(indexes).toEqual(range(1001));
        expect(await batch.resendFailed(batchId)).toMatchObject({ runCount: 1001 });
      },
      { limits: NO_RATE_LIMIT },
    ),
  );
});

describe.concurrent("waiting on a batch", () => {
  /** Runs the body as a task, and gives what it returned. */
  async function insideRun<T>(scene: any, body: () => Promise<T>): Promise<T> {
    const { promise, resolve, reject } = Promise.withResolvers<T>();
    const parent = task({ id: "parent", run: () => body().then(resolve, reject) });
    await scene.serve(parent, double, measure);
    await parent.trigger(undefined);
    return promise;
  }

  it(
    "gives a result for each item in order, failed, refused and cached ones included, at concurrency 1",
    inEnvironment(
      async (scene) => {
        const keyed = { payload: 4, options: { idempotencyKey: "four" } };
        const items = [
          { payload: 1 },
          { payload: -1 },
          { payload: 3, options: { version: "0" } },
          keyed,
          keyed,
        ];
        const { runs } = await insideRun(scene, () => double.batchTriggerAndWait(items));
        expect(runs).toMatchObject([
          { ok: true, output: 2, taskIdentifier: "double" },
          { ok: false, error: { message: "negative" } },
          { ok: false },
          { ok: true, output: 8 },
          { ok: true, output: 8, id: runs[3]?.id },
        ]);
      },
      { limits: { runConcurrency: 1 } },
    ),
  );

  it(
    "throws inside the run when an item is refused, and the run can carry on or fail",
    inEnvironment(async (scene) => {
      const bad = [{ payload: 1 }, { payload: 2, options: { delay: "soon" } }];
      const careful = task({
        id: "careful",
        run: () => double.batchTriggerAndWait(bad).catch((error: BatchTriggerError) => error.phase),
      });
      const careless = task({ id: "careless", run: () => double.batchTriggerAndWait(bad) });
      await scene.serve(careful, careless, double);
      const ends = [careful, careless].map(async (parent) =>
        runApi.poll((await parent.trigger(undefined, { maxAttempts: 1 })).id, { pollIntervalMs: 100 }),
      );
      expect(await Promise.all(ends)).toMatchObject([
        { status: "COMPLETED", output: "stream" },
        { status: "FAILED", error: { message: expect.stringContaining("Line 2") } },
      ]);
    }),
  );

  it(
    "fails an item whose key leads back to the waiting run, rather than wait for ever",
    inEnvironment(async (scene) => {
      const options = { idempotencyKey: await idempotencyKeys.create("page", { scope: "global" }) };
      const crawl = task({
        id: "crawl",
        run: async (): Promise<unknown> =>
          (await tasks.batchTriggerAndWait("crawl", [{ payload: {}, options }])).runs,
      });
      await scene.serve(crawl);
      const { id } = await crawl.trigger(undefined, options);
      expect((await runApi.poll(id, { pollIntervalMs: 100 })).output).toMatchObject([{ ok: false }]);
    }),
  );

  it(
    "names no parent for a batch that a run sends to another environment",
    inEnvironment(async (scene) => {
      const { secretKey } = scene.environments.prod;
      const { batchId } = await insideRun(scene, () =>
        scene.as(secretKey, () => double.batchTrigger(numbers(1))),
      );
      const { body } = await batchApi(scene, secretKey).call(`/api/v3/batches/${batchId}`);
      expect([body.runCount, body.parentRunId]).toEqual([1, undefined]);
    }),
  );

  it(
    "mixes tasks, each result with its own type, and carries a large payload",
    inEnvironment(async (scene) => {
      const [byTask, byId] = await insideRun(
        scene,
        async () =>
          [
            await batch.triggerByTaskAndWait([
              { task: double, payload: 2 },
              { task: measure, payload: "x".repeat(4_000_000) },
            ]),
            await batch.triggerAndWait<typeof double | typeof measure>([{ id: "measure", payload: "abc" }]),
          ] as const,
      );
      expect(byTask.runs).toMatchObject([{ output: 4 }, { output: { length: 4_000_000 } }]);
      expect(byId.runs).toMatchObject([{ taskIdentifier: "measure", output: { length: 3 } }]);
      const [first, second] = byTask.runs;
      if (first.ok) expectTypeOf(first.output).toEqualTypeOf<number>();
      if (second.ok) expectTypeOf(second.output).toEqualTypeOf<{ length: number }>();
    }),
  );

  it(
    "gives the same results again for a batch's key",
    inEnvironment(async (scene) => {
      const send = () => double.batchTriggerAndWait(numbers(3), { idempotencyKey: "twice" });
      const [first, second] = await insideRun(scene, async () => [await send(), await send()]);
      expect(second).toEqual(first);
    }),
  );

  it(
    "replays its batches, with no new run, when the parent resumes on another runner",
    inEnvironment(async (scene) => {
      const { id: tokenId } = await wait.createToken();
      const attempts: unknown[] = [];
      const parent = task({
        id: "parent",
        run: async () => {
          const { batchId } = await double.batchTrigger(numbers(2));
          attempts.push([batchId, await double.batchTriggerAndWait(numbers(3))]);
          await wait.forToken(tokenId);
        },
      });
      const runner = await scene.serve(parent, double);
      const { id } = await parent.trigger();
      const statusBecomes = (status: string) =>
        eventually(async () =>
          expect((await batchApi(scene).call(`/api/v3/runs/${id}`)).body.status).toBe(status),
        );
      await eventually(async () => expect(attempts).toHaveLength(1));
      await statusBecomes("WAITING");
      await runner.drain();

      await scene.serve(parent, double);
      await wait.completeToken(tokenId, {});
      await statusBecomes("COMPLETED");
      expect(attempts).toEqual([attempts[0], attempts[0]]);
      expect((await batchApi(scene).call("/api/v1/runs")).body.data).toHaveLength(6);
    }),
  );

  it("is refused outside a run", async () => {
    await expect(double.batchTriggerAndWait(numbers(1))).rejects.toThrow("inside a task's run");
  });
});
