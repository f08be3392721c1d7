// What a run sends over its runner's socket, and what is read back once the run has left the engine.
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { findExpiredRuns } from "../../database/retention.ts";
import { idempotencyKeys, logger, metadata, streams, task } from "../../sdk/index.ts";
import { readRecords } from "../../sdk/streams/reader.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { approval, serveReplaceably, serveTasks } from "./client.ts";

const PATIENCE = { timeout: 30_000, interval: 50 };
const numbered = (count: number, prefix = "") =>
  Array.from({ length: count }, (_, index) => `${prefix}${index}`);

/** Reads a run's log to its end, and shows what has come so far. */
function follow(options, id: string) {
  const seen: string[] = [];
  const all = (async () => {
    for await (const { data } of readRecords<any>({ path: `/api/v1/runs/${id}/logs`, ...options }))
      seen.push(data.message);
    return seen;
  })();
  return { all, until: (message: string) => vi.waitUntil(() => seen.includes(message), PATIENCE) };
}

/** Lines are stored once a flush that follows them is. */
function logAndStore(...messages: string[]) {
  for (const message of messages) logger.info(message);
  return metadata.increment("flushes", 1).flush();
}

describe.concurrent("a run's log", () => {
  it.for([3, 1000])("reaches a live reader and a later one, with %i more lines", async (count, test) => {
    const [stored, read, more] = [1, 2, 3].map(() => Promise.withResolvers<void>());
    const run = async () => {
      await logAndStore("first");
      stored.resolve();
      await read.promise;
      logger.info("second");
      await more.promise;
      for (const message of numbered(count)) logger.info(message);
    };
    const { trigger, options } = await serveTasks(test, [task({ id: `live-${count}`, run })]);
    const id = await trigger(`live-${count}`);
    await stored.promise;
    const live = follow(options, id);
    await live.until("first");
    read.resolve();
    await live.until("second");
    more.resolve();
    const expected = ["first", "second", ...numbered(count)];
    expect([await live.all, await follow(options, id).all]).toEqual([expected, expected]);
  });

  it("keeps attempts in order when a later one's log is long", async (test) => {
    const retried = task({
      id: "retried",
      retry: { maxAttempts: 3, minTimeoutInMs: 1 },
      run: async (_, { ctx: { attempt } }) => {
        await logAndStore(`begin ${attempt.number}`);
        for (const message of numbered(attempt.number === 2 ? 500 : 2, `${attempt.number}.`))
          logger.info(message);
        if (attempt.number < 3) throw new Error("again");
      },
    });
    const { run, options } = await serveTasks(test, [retried]);
    expect(await follow(options, (await run("retried")).id).all).toEqual(
      [2, 500, 2].flatMap((count, index) => [`begin ${index + 1}`, ...numbered(count, `${index + 1}.`)]),
    );
  });

  it("keeps the lines of a cancelled run", async (test) => {
    const started = Promise.withResolvers<void>();
    const cancelled = task({
      id: "cancelled",
      run: () => (logger.info("working"), started.resolve(), new Promise(() => {})),
      onCancel: () => logger.info("stopping"),
    });
    const { trigger, cancel, options } = await serveTasks(test, [cancelled]);
    const id = await trigger("cancelled");
    await started.promise;
    const live = follow(options, id);
    await cancel(id);
    expect(await live.all).toEqual(["working", "stopping"]);
  });

  it("keeps the lines of an attempt whose runner is replaced", async (test) => {
    const moved = task({
      id: "moved",
      run: async (_, { ctx }) => (logger.info(`attempt ${ctx.attempt.number}`), approval()),
    });
    const { trigger, replay, options } = await serveReplaceably(test, [moved]);
    const { id } = await replay(await trigger("moved"));
    expect(await follow(options, id).all).toEqual(["attempt 1", "attempt 2"]);
  });
});

describe.concurrent("metadata", () => {
  it("is stored when flush resolves, however much there is, and refresh keeps unsent changes", async (test) => {
    const counter = task({ id: "counter", run: () => void metadata.parent.increment("children", 1) });
    const flushing = task({
      id: "flushing",
      run: async (_, { ctx }) => {
        for (let index = 0; index < 9; index++)
          metadata.set("big", "x".repeat(100_000)).del("big").increment("n", 1);
        await metadata.flush();
        const stored = (await served.retrieve(ctx.run.id)).metadata;
        await counter.triggerAndWait();
        metadata.increment("n", 1);
        await metadata.refresh();
        return [stored, metadata.current()];
      },
    });
    const served = await serveTasks(test, [counter, flushing]);
    const last = { n: 10, children: 1 };
    expect(await served.run("flushing")).toMatchObject({ output: [{ n: 9 }, last], metadata: last });
  });

  it("shows a refusal to flush, and otherwise in the log", async (test) => {
    const half = "x".repeat(131_000);
    const child = task({
      id: "overflowing",
      run: async () => {
        const status = await metadata.parent
          .set("more", half)
          .flush()
          .catch((error) => error.status);
        metadata.parent.set("last", "x".repeat(1000));
        return status;
      },
    });
    const full = task({
      id: "full",
      run: () =>
        metadata
          .set("a", half + half)
          .flush()
          .then(() => child.triggerAndWait()),
    });
    const { run, options } = await serveTasks(test, [child, full]);
    const { output } = await run("full");
    expect(output.output).toBe(413);
    expect(await follow(options, output.id).all).toEqual([
      expect.stringContaining("metadata were not saved"),
    ]);
  });
});

it("lists and ends a stream that its attempt announced", async (test) => {
  const piping = task({ id: "piping", run: () => streams.append("out", "a") });
  const { run, options } = await serveTasks(test, [piping]);
  const { id } = await run("piping");
  expect(await Array.fromAsync(await streams.read(id, "out", { requestOptions: options }))).toEqual(["a"]);
});

describe("after a run has left the engine", () => {
  let server: TestServer;
  beforeAll(async () => {
    server = await startServer({ vars: { FINISHED_RUN_WINDOW: "1s" } });
  });
  afterAll(() => server.stop());

  it("its key keeps it from retention, and gives parents its result and readers its log", async (test) => {
    let executions = 0;
    const keyed = task({ id: "keyed", run: () => (logger.info("once"), ++executions) });
    const asking = task({
      id: "asking",
      run: async () => {
        const idempotencyKey = await idempotencyKeys.create("k", { scope: "global" });
        const alone = await keyed.triggerAndWait(undefined, { idempotencyKey });
        const { runs } = await keyed.batchTriggerAndWait([
          { payload: undefined, options: { idempotencyKey } },
        ]);
        return [alone, ...runs];
      },
    });
    const environment = await server.createEnvironment();
    const { run, options } = await serveTasks(test, [keyed, asking], {}, environment);
    const first = await run("asking");
    const { id } = first.output[0];
    const isGone = async (runId) =>
      (await environment.fetch(`/api/v1/runs/${runId}/tags`, { method: "POST", body: '{"tags":[]}' }))
        .status !== 200;
    await vi.waitUntil(async () => (await isGone(id)) && (await isGone(first.id)), PATIENCE);
    const expired = await environment.query((sql) =>
      findExpiredRuns(sql, { environmentId: environment.environmentId, before: new Date(), limit: 10 }),
    );
    expect(expired.ids).toEqual([first.id]);
    expect((await run("asking")).output).toMatchObject(Array(2).fill({ id, ok: true, output: 1 }));
    expect(await follow(options, id).all).toEqual(["once"]);
  });
});
