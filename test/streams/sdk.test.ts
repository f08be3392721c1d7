import { beforeAll, describe, expect, expectTypeOf, test } from "vitest";
import { auth, type InferStreamType, metadata, streams, task } from "../../sdk/index.ts";
import { readRecords } from "../../sdk/streams/reader.ts";
import { ChunkWriter } from "../../sdk/streams/writer.ts";
import { startProxy } from "../support/proxy.ts";
import { runTasks } from "../support/runner.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";
import { collect, lines, openRun, range } from "./support.ts";

let env: TestEnvironment;
beforeAll(async () => {
  env = await createEnvironment({ limits: { requestRate: 100_000 } });
});

const via = (baseURL = env.apiUrl) => ({ clientConfig: { baseURL, accessToken: env.secretKey } });

describe.concurrent("the SDK's streams", () => {
  test("nothing is lost or repeated when every connection is reset", async ({ onTestFinished }) => {
    const run = await openRun(env);
    const proxy = await startProxy(env.apiUrl, {
      resetAfter: () => ({ toServer: 150_000, toClient: 400_000 }),
    });
    onTestFinished(() => proxy.close());
    const values = range(16_000).map((n) => ({ n, text: "🌊".repeat(8) }));
    const read = collect(await streams.read(run.id, "out", { requestOptions: via(proxy.url) }));
    // Five attempts are fewer than the resets, so this passes only if progress refills them.
    const requestOptions = { ...via(proxy.url), retry: { maxAttempts: 5 } };
    const piped = streams.pipe("out", ReadableStream.from(values), { target: run.id, requestOptions });
    expect(await piped.waitUntilComplete()).toEqual({ lastEventId: "15999" });
    await run.finish();
    expect(await read).toEqual(values);
    expect(await collect(piped.stream)).toEqual(values);
    expect(proxy.resets).toBeGreaterThan(6);
  });

  test.for([{ maxBufferedChunks: 10 }, { maxBufferedBytes: 100 }])(
    "a writer full at %o slows its source and drops nothing",
    async (bounds, { expect, onTestFinished }) => {
      const run = await openRun(env);
      const proxy = await startProxy(env.apiUrl);
      onTestFinished(() => proxy.close());
      proxy.refusing = true;
      const writer = new ChunkWriter({ path: run.writePath, ...via(proxy.url), ...bounds });
      const values = range(50).map((n) => `${n}`.padEnd(8));
      let taken = 0;
      const written = (async () => {
        for (const value of values) await writer.write((taken++, value));
        await writer.flush();
      })();
      await expect.poll(() => proxy.resets, { timeout: 10_000 }).toBeGreaterThan(1);
      expect(taken).toBe(10);
      proxy.refusing = false;
      await written;
      expect(await run.finishAndRead()).toEqual(values);
    },
  );

  test("a writer gives up after its attempts, and at once on a refusal", async ({ onTestFinished }) => {
    const run = await openRun(env);
    const proxy = await startProxy(env.apiUrl);
    onTestFinished(() => proxy.close());
    proxy.refusing = true;
    const requestOptions = { ...via(proxy.url), retry: { maxAttempts: 2 } };
    await expect(streams.append("out", 1, { target: run.id, requestOptions })).rejects.toThrow(
      "Could not reach",
    );
    await run.finishAndRead();
    await expect(streams.append("out", 1, { target: run.id, requestOptions: via() })).rejects.toMatchObject({
      status: 400,
    });
  });

  test("flushIntervalMs gathers chunks, but holds up neither the first nor the end", async () => {
    const run = await openRun(env);
    const reader = await run.read();
    async function* source() {
      yield 0;
      await reader.untilCount(1);
      for (const n of [1, 2, 3]) {
        yield n;
        const tail = await env.fetch(`${run.readPath}?from=latest`, { method: "HEAD" });
        expect(tail.headers.get("x-stream-start-seq")).toBe("1");
      }
    }
    const options = { target: run.id, requestOptions: via(), flushIntervalMs: 600_000 };
    await streams.pipe("out", source(), options).waitUntilComplete();
    expect(await run.finishAndRead()).toEqual(range(4));
  });

  test("abort stops a pipe whose source is stuck, and cancels the source", async () => {
    const run = await openRun(env);
    const controller = new AbortController();
    const cancelled = Promise.withResolvers<boolean>();
    const source = new ReadableStream({
      start: (queue) => queue.enqueue(0),
      cancel: () => cancelled.resolve(true),
    });
    const piped = streams.pipe("out", source, {
      target: run.id,
      requestOptions: via(),
      signal: controller.signal,
    });
    const read = await streams.read(run.id, "out", { requestOptions: via(), signal: controller.signal });
    for await (const _ of read) controller.abort(new Error("stop"));
    await expect(piped.waitUntilComplete()).rejects.toThrow("stop");
    expect(await cancelled.promise).toBe(true);
  });

  test.for([
    ["throws", () => Promise.reject(new Error("broken")), "broken"],
    ["yields too much", async () => "x".repeat(2 ** 20), "over the limit of 1048576"],
  ] as const)("when a source %s, what came before is stored", async ([, last, message]) => {
    const run = await openRun(env);
    async function* source() {
      yield* [0, 1];
      yield await last();
    }
    const piped = streams.pipe("out", source(), { target: run.id, requestOptions: via() });
    await expect(piped.waitUntilComplete()).rejects.toThrow(message);
    await expect(collect(piped.stream)).rejects.toThrow(message);
    expect(await run.finishAndRead()).toEqual([0, 1]);
  });

  test("a large pipe gives its local copy to a reader, and does not hoard it for none", async () => {
    const run = await openRun(env);
    const values = range(18).map(() => "x".repeat(1_000_000));
    const pipe = (key: string) =>
      streams.pipe(key, ReadableStream.from(values), { target: run.id, requestOptions: via() });
    const [read, unread] = [pipe("read"), pipe("unread")];
    expect(await collect(read.stream)).toHaveLength(18);
    for (const piped of [read, unread])
      expect(await piped.waitUntilComplete()).toEqual({ lastEventId: "17" });
    await expect(collect(unread.stream)).rejects.toThrow("streams.read");
  });

  test("a read from the latest misses nothing if it is cut before its first record", async ({
    onTestFinished,
  }) => {
    const run = await openRun(env);
    const proxy = await startProxy(env.apiUrl);
    onTestFinished(() => proxy.close());
    await run.post(lines([0]));
    const read = await streams.read(run.id, "out", { from: "latest", requestOptions: via(proxy.url) });
    proxy.refusing = true;
    proxy.resetAll();
    await run.post(lines([1, 2]), 1);
    await run.finish();
    proxy.refusing = false;
    expect(await collect(read)).toEqual([1, 2]);
    expect(
      await collect(await streams.read(run.id, "out", { startIndex: 2, requestOptions: via() })),
    ).toEqual([2]);
  });

  test("a reader refreshes a refused token once, and says why it ended", async () => {
    const run = await openRun(env);
    const options = {
      path: run.readPath,
      clientConfig: { baseURL: env.apiUrl, accessToken: "stale" },
      timeoutInSeconds: 1,
    };
    await expect(readRecords({ ...options, refreshToken: () => "worse" }).next()).rejects.toMatchObject({
      status: 401,
    });
    const refreshed = { ...options, refreshToken: () => run.token };
    expect((await readRecords(refreshed).next()).value).toBe("idle");
    await run.finish();
    expect((await readRecords(refreshed).next()).value).toBe("finished");
  });

  test("a read replaces an expired token through its client's refreshAccessToken", async () => {
    const run = await openRun(env);
    await run.post(lines([0]));
    await run.finish();
    const refreshAccessToken = async () => run.token;
    const clientConfig = { baseURL: env.apiUrl, accessToken: "stale", refreshAccessToken };
    expect(await collect(await streams.read(run.id, "out", { requestOptions: { clientConfig } }))).toEqual([
      0,
    ]);
  });

  test("only a target that is text makes an appended object options", async () => {
    const run = await openRun(env);
    const append = (...args: [string, object]) =>
      auth.withAuth(via().clientConfig, () => streams.append(...args));
    await append("text", { target: run.id });
    // Taken for a chunk, so it has no target of its own.
    await expect(append("goal", { target: 100 })).rejects.toThrow("needs a run id as its target");
    expect(await run.finishAndRead(`/realtime/v1/streams/${run.id}/default`)).toEqual(["text"]);
  });

  test("tasks write to their own, their parent's and the default stream", async ({ onTestFinished }) => {
    const steps = streams.define<{ step: number }>({ id: "steps" });
    expectTypeOf<InferStreamType<typeof steps>>().toEqualTypeOf<{ step: number }>();
    const child = task({ id: "streams-child", run: () => steps.append({ step: 99 }, { target: "parent" }) });
    const parent = task({
      id: "streams-parent",
      run: async () => {
        await Promise.all(range(20).map((step) => steps.append({ step })));
        await child.triggerAndWait();
        await streams.append("plain");
        await streams.append("rooted", { target: "root" });
        await streams.append("keyed", { a: 1 });
        await metadata.stream("old", ReadableStream.from(["spelling"]));
        // Neither awaited nor read: the run must still not finish without it.
        streams.writer<string>("merged", {
          execute: ({ write, merge }) => {
            void write("a");
            merge(ReadableStream.from(["b", "c"]));
          },
        });
      },
    });
    const own = await createEnvironment();
    const runner = await runTasks(own, [parent, child]);
    onTestFinished(() => runner.stop());
    const requestOptions = { clientConfig: { baseURL: own.apiUrl, accessToken: own.secretKey } };
    const { id } = await parent.trigger(undefined, {}, requestOptions);
    const read = async (key: string) => collect(await streams.read(id, key, { requestOptions }));
    expect(await collect(await steps.read(id, { requestOptions }))).toEqual(
      [...range(20), 99].map((step) => ({ step })),
    );
    expect(await collect(await streams.read(id, { requestOptions }))).toEqual(["plain", "rooted"]);
    expect(await Promise.all(["keyed", "old", "merged"].map(read))).toEqual([
      [{ a: 1 }],
      ["spelling"],
      ["a", "b", "c"],
    ]);
  });
});
