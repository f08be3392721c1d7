import { auth as officialAuth, streams as officialStreams } from "@trigger.dev/sdk";
import { describe, expect, test } from "vitest";
import type { Attempt } from "../../runner/core/attempt.ts";
import { activeRun } from "../../sdk/core/run-context.ts";
import { auth, runs, streams, task, wait } from "../../sdk/index.ts";
import { isWaiting, serveTasks } from "../runner/client.ts";
import { runTasks } from "../support/runner.ts";
import { createEnvironment } from "../support/server.ts";
import { SseReader } from "../support/sse.ts";
import { collect, lines, openRun, range, retriedAnswer } from "./support.ts";

const retry = { maxAttempts: 3, minTimeoutInMs: 1, maxTimeoutInMs: 1 };
const answer = streams.define<string>({ id: "answer", onRetry: "replace" });

const textOf = async (id: string, requestOptions, key = "answer") =>
  (await collect(await streams.read(id, key, { requestOptions }))).join(" ");

describe.concurrent("a stream across attempts", () => {
  test("a live reader is told what went, and a late one of any kind never sees it", async (context) => {
    const released = Promise.withResolvers<void>();
    const job = retriedAnswer(released.promise, "live");
    const { environment, trigger, options } = await serveTasks(context, [job]);
    const id = await trigger("live");
    const words: string[] = [];
    const log: unknown[] = [];
    const read = await answer.read(id, {
      requestOptions: options,
      onWithdraw({ ranges, positions, removeFrom }) {
        log.push({ ranges, positions });
        removeFrom(words);
      },
    });
    for await (const word of read) {
      if (word === "two") released.resolve();
      // A slow loop must still have taken its chunk before it is told.
      if (log.length === 1) await collect(await answer.read(id, { requestOptions: options }));
      words.push(word);
      log.push(word);
    }
    const told = { ranges: [{ first: 0, last: 1 }], positions: [0, 1] };
    expect(log).toEqual(["one", "two", told, "one", "two", "three"]);
    expect(words).toEqual(["one", "two", "three"]);

    const notices: unknown[] = [];
    const onWithdraw = ({ ranges }) => notices.push(ranges);
    expect(await collect(await answer.read(id, { requestOptions: options, onWithdraw }))).toEqual(words);
    expect(notices).toEqual([]);
    const resumed = await answer.read(id, { requestOptions: options, onWithdraw, startIndex: 1 });
    expect([await collect(resumed), notices]).toEqual([words, [told.ranges]]);

    await officialAuth.withAuth(options.clientConfig, async () => {
      expect(await collect(await officialStreams.read(id, "answer"))).toEqual(words);
    });
    const events = await environment.fetch(`/realtime/v1/streams/${id}/answer?format=events`);
    expect((await new SseReader(events).untilEnd()).events).toEqual([
      { id: "2", event: "withdraw", data: '{"ranges":[{"first":0,"last":1}]}' },
      ...words.map((word, index) => ({ id: `${index + 3}`, data: `"${word}"` })),
    ]);
  });

  test("withStreams reports withdrawals in order, and the run its attempt", async (context) => {
    const released = Promise.withResolvers<void>();
    const { trigger, options } = await serveTasks(context, [retriedAnswer(released.promise, "subscribed")]);
    const id = await trigger("subscribed");
    const subscription = await auth.withAuth(options.clientConfig, async () => runs.subscribeToRun(id));
    const words: unknown[] = [];
    const attempts = new Set<number>();
    for await (const part of subscription.withStreams<{ answer: string }>({
      onWithdraw: ({ removeFrom }) => removeFrom(words),
    })) {
      if (part.type === "run") attempts.add(part.run.attemptCount);
      else if (words.push(part.chunk) === 2) released.resolve();
    }
    expect(words).toEqual(["one", "two", "three"]);
    expect([...attempts].slice(-2)).toEqual([1, 2]);
  });

  test.for([
    ["the default", undefined, undefined, "one two one two three"],
    ["the config", "replace", undefined, "one two three"],
    ["an option over the config", "replace", "append", "one two one two three"],
  ] as const)("onRetry comes from %s", async ([id, configured, onRetry, text], context) => {
    const job = retriedAnswer(Promise.resolve(), id, { onRetry });
    const config = { streams: { onRetry: configured } };
    const { run, options } = await serveTasks(context, [job], { config });
    expect(await textOf((await run(id)).id, options)).toBe(text);
  });

  test("a retry that writes nothing withdraws too, from its parent's stream, and only its own chunks", async (context) => {
    const child = task({
      id: "quiet-child",
      retry,
      run: async (_, { ctx }) => {
        if (ctx.attempt.number > 1) return;
        await answer.append("child", { target: "parent" });
        await answer.append("kept", { target: "parent", onRetry: "append" });
        throw new Error("Failed");
      },
    });
    const parent = task({
      id: "quiet-parent",
      run: async () => {
        await answer.append("before");
        await child.triggerAndWait().unwrap();
        await answer.append("after");
      },
    });
    const { run, options } = await serveTasks(context, [parent, child]);
    expect(await textOf((await run("quiet-parent")).id, options)).toBe("before kept after");
  });

  test("a replay on another runner does not repeat the text, and the attempt that it left is refused", async (context) => {
    const job = task({
      id: "replayed",
      run: async (token: string) => {
        await answer.append("before");
        await wait.forToken(token);
        await answer.append("after");
      },
    });
    const { environment, runner, trigger, until, finished, options } = await serveTasks(context, [job]);
    const token = await auth.withAuth(options.clientConfig, () => wait.createToken());
    const id = await trigger("replayed", token.id);
    await until(id, isWaiting);
    await runner.drain();
    // No successor has written, so only the engine can have told the stream. This write stores nothing.
    const headers = { "x-tideway-attempt": `${id}:1`, "x-client-id": "left" };
    const write = () =>
      environment.fetch(`/realtime/v1/streams/${id}/self/answer`, { method: "POST", headers, body: "" });
    await context.expect.poll(async () => (await write()).status, { timeout: 20_000 }).toBe(409);

    const next = await runTasks(environment, [job]);
    context.onTestFinished(() => next.stop());
    await auth.withAuth(options.clientConfig, () => wait.completeToken(token.id, {}));
    await finished(id);
    expect(await textOf(id, options)).toBe("before after");
  });

  test("scopes keep call order, a withdrawn one is stopped, and a restored one moves to its place", async (context) => {
    const failures: string[] = [];
    const job = task({
      id: "scoped",
      run: async () => {
        const attempt = activeRun() as Attempt;
        const inScope = <T>(scope: string, work: () => T): T => {
          attempt.scope = () => scope;
          return work();
        };
        for (const n of range(80)) void inScope(`s${n % 4}`, () => answer.append(`${n}`));
        const endless = new ReadableStream<string>({ start: (controller) => controller.enqueue("x") });
        const piped = inScope("s1", () => answer.pipe(endless));
        await piped.stream.getReader().read();
        attempt.streams.withdraw(["s1"]);
        await piped.waitUntilComplete().catch((error) => failures.push(error.message));
        await answer.append("late").catch((error) => failures.push(error.message));
        void inScope("", () => answer.append("A"));
        attempt.streams.restore(attempt.streams.streamsOf("s2"), ["s2"]);
        attempt.streams.restore(attempt.streams.streamsOf("s0"), ["s0"]);
        void answer.append("Z");
      },
    });
    const { run, options } = await serveTasks(context, [job]);
    const of = (scope: number) => range(20).map((n) => n * 4 + scope);
    expect(await textOf((await run("scoped")).id, options)).toBe(
      [...of(3), "A", ...of(2), ...of(0), "Z"].join(" "),
    );
    expect(failures).toEqual(range(2).map(() => "The step that was writing this stream has failed"));
  });
});

describe.concurrent("an attempt that has been replaced", () => {
  test("is refused by streams, in an open upload too, and by the log once its successor has logged", async (context) => {
    const steps = range(3).map(() => Promise.withResolvers<void>());
    const job = task({
      id: "fenced",
      retry,
      run: async (_, { ctx }) => {
        await steps[ctx.attempt.number].promise;
        if (ctx.attempt.number === 1) throw new Error("Failed");
      },
    });
    const { environment, trigger, until } = await serveTasks(context, [job]);
    const id = await trigger("fenced");
    await until(id, (run) => run.attemptCount === 1);
    const other = await openRun(environment);
    const as = (attempt: number) => ({ "x-tideway-attempt": `${id}:${attempt}` });
    const post = async (path: string, attempt: number, value: unknown = attempt) => {
      const response = await environment.fetch(path, {
        method: "POST",
        headers: as(attempt),
        body: lines([value]),
      });
      return response.ok ? "stored" : ((await response.json()) as { code: string }).code;
    };
    const upload = other.upload(0, "open", as(1));
    upload.write(lines(["live"]));
    await (await other.read()).untilCount(1).then((reader) => reader.cancel());
    await environment.fetch("/api/v1/sessions", {
      json: {
        type: "plain",
        externalId: "talk",
        taskIdentifier: "unserved",
        triggerConfig: { basePayload: {} },
      },
    });
    const session = "/realtime/v1/sessions/talk/out/append";
    expect(await post(session, 1)).toBe("stored");

    steps[1].resolve();
    await until(id, (run) => run.attemptCount === 2);
    const log = `/api/v1/runs/${id}/logs`;
    expect(await post(`/realtime/v1/streams/${id}/self/new`, 1)).toBe("stale_attempt");
    expect(await post(log, 1)).toBe("stored");
    for (const path of [other.writePath, log, session]) {
      expect([await post(path, 2), await post(path, 1)]).toEqual(["stored", "stale_attempt"]);
    }
    expect(await post(`${other.writePath}/append`, 1)).toBe("stale_attempt");
    upload.end(lines(["stale"]));
    expect(await upload.status).toBe(409);
    await other.post(lines(["anyone"]));
    steps[2].resolve();
    expect(await other.finishAndRead()).toEqual(["live", 2, "anyone"]);
  });
});

describe.concurrent("an edit over HTTP", () => {
  async function openEdited() {
    const environment = await createEnvironment();
    const run = await openRun(environment);
    const as = (attempt: number) => ({ "x-tideway-attempt": `${run.id}:${attempt}` });
    const write = (attempt: number, marks: unknown, values: unknown[]) =>
      environment.fetch(run.writePath, {
        method: "POST",
        headers: { ...as(attempt), "x-tideway-scopes": JSON.stringify(marks) },
        body: lines(values),
      });
    const edit = (json: unknown, headers: Record<string, string>) =>
      environment.fetch(`${run.writePath}/edit`, { json, headers });
    return { run, as, write, edit };
  }

  test("keeps up to 20,000 scopes, and a repeated move is made once", async () => {
    const { run, as, write, edit } = await openEdited();
    const keptScopes = range(20_000).map((n) => String(n).padStart(99, "s"));
    await write(
      1,
      [
        [0, ""],
        [1, keptScopes[19_999]],
        [2, ""],
      ],
      ["A", "B", "C"],
    );
    expect((await edit({ type: "withdraw-earlier", keptScopes }, as(2))).status).toBe(200);
    await write(2, [[0, ""]], ["A"]);
    const move = () =>
      edit(
        { type: "move", groups: [[keptScopes[19_999]]] },
        { ...as(2), "x-trigger-request-idempotency-key": "move" },
      );
    await move();
    await write(2, [[0, ""]], ["C"]);
    await move();
    await run.finish();
    const { records } = await (await run.read()).untilEnd();
    expect(records.filter(({ headers }) => !headers).map(({ body }) => JSON.parse(body).data)).toEqual([
      "A",
      "B",
      "C",
    ]);
  });

  test("closes a withdrawn scope to an upload that comes late, and names what is wrong with a request", async () => {
    const { as, write, edit } = await openEdited();
    await edit({ type: "withdraw", scopes: ["step"] }, as(1));
    const refusals = [
      await write(1, [[0, "step"]], ["late"]),
      await write(
        1,
        [
          [1, "a"],
          [0, "b"],
        ],
        ["x"],
      ),
      await edit({ type: "withdraw", scopes: [] }, {}),
      await edit({ type: "withdraw-earlier", keptScopes: range(20_001).map(String) }, as(1)),
    ];
    expect(
      await Promise.all(refusals.map(async (answer) => `${answer.status} ${await answer.text()}`)),
    ).toEqual([
      expect.stringMatching(/^409 .*scope_withdrawn/),
      expect.stringMatching(/^400 .*must ascend/),
      expect.stringMatching(/^400 .*x-tideway-attempt/),
      expect.stringMatching(/^400 .*keptScopes.*20000/),
    ]);
  });
});
