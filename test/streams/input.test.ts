import { beforeAll, describe, expect, type TestContext, test } from "vitest";
import { InputStreamTimeoutError, streams, task } from "../../sdk/index.ts";
import { runTasks } from "../support/runner.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";
import { collect, openRun } from "./support.ts";

const input = streams.input<unknown>({ id: "in" });
let env: TestEnvironment;
beforeAll(async () => {
  env = await createEnvironment();
});

describe.concurrent("input routes", () => {
  const pathOf = (runId: string) => `/realtime/v1/streams/${runId}/input/in`;

  test("a send is stored once, as a string of JSON, until the run finishes", async () => {
    const [run, other] = [await openRun(env), await openRun(env)];
    const send = (token: string, key: string) =>
      env.fetch(pathOf(run.id), {
        json: { data: { ok: true } },
        headers: { authorization: `Bearer ${token}`, "x-trigger-request-idempotency-key": key },
      });
    for (const key of ["a", "a"]) expect(await (await send(run.token, key)).json()).toEqual({ ok: true });
    expect((await send(other.token, "b")).status).toBe(403);
    expect(await run.finishAndRead(pathOf(run.id))).toEqual(['{"ok":true}']);
    expect((await send(run.token, "c")).status).toBe(400);
  });

  test("a send without its data wrapper is refused, rather than delivered as null", async () => {
    const run = await openRun(env);
    const response = await env.fetch(pathOf(run.id), { json: { approved: true } });
    expect([response.status, (await response.json()).error]).toEqual([
      400,
      expect.stringContaining("approved"),
    ]);
    expect(await run.finishAndRead(pathOf(run.id))).toEqual([]);
  });

  test("a send is limited in size and depth", async () => {
    const run = await openRun(env);
    const status = async (data: string) =>
      (await env.fetch(pathOf(run.id), { method: "POST", body: `{"data":${data}}` })).status;
    const nested = (depth: number) => "[".repeat(depth) + "]".repeat(depth);
    const padded = (bodyBytes: number) => "0".padEnd(bodyBytes - 9);
    expect([await status(padded(2 ** 20)), await status(padded(2 ** 20 + 1))]).toEqual([200, 413]);
    expect([await status(nested(256)), await status(nested(257))]).toEqual([200, 400]);
  });

  test("a wait completes with the first value after its cursor, sent before or after", async () => {
    const run = await openRun(env);
    const wait = async (lastSeqNum?: number) => {
      const json = { streamId: "in", lastSeqNum };
      const { waitpointId } = await (
        await env.fetch(`/api/v1/runs/${run.id}/input-streams/wait`, { json })
      ).json();
      return async () => (await env.fetch(`/api/v1/waitpoints/tokens/${waitpointId}`)).json();
    };
    for (const data of ["a", "b"]) await env.fetch(pathOf(run.id), { json: { data } });
    const [first, second, third] = [await wait(), await wait(0), await wait(1)];
    expect([await first(), await second(), await third()]).toMatchObject([
      { status: "COMPLETED", output: '"a"' },
      { status: "COMPLETED", output: '"b"' },
      { status: "WAITING" },
    ]);
    await env.fetch(pathOf(run.id), { json: { data: { c: 1 } } });
    await expect.poll(third).toMatchObject({ status: "COMPLETED", output: '{"c":1}' });
  });
});

/** Runs a task that reports through its default stream. `before` is sent before any runner exists. */
async function start(
  { task: { id }, expect, onTestFinished }: TestContext,
  before: unknown[],
  run: () => Promise<void>,
) {
  const own = await createEnvironment();
  const requestOptions = { clientConfig: { baseURL: own.apiUrl, accessToken: own.secretKey } };
  const definition = task({ id: `input${id}`, run });
  const { id: runId } = await definition.trigger(undefined, {}, requestOptions);
  const send = (data: unknown) => input.send(runId, data, { requestOptions });
  for (const data of before) await send(data);
  const runner = await runTasks(own, [definition]);
  onTestFinished(() => runner.stop());
  const status = async () => (await (await own.fetch(`/api/v3/runs/${runId}`)).json()).status;
  return {
    send,
    reports: await streams.read(runId, { requestOptions }),
    untilWaiting: () => expect.poll(status, { timeout: 20_000 }).toBe("WAITING"),
    changeRunner: async () => {
      await runner.stop();
      const next = await runTasks(own, [definition]);
      onTestFinished(() => next.stop());
    },
  };
}

const report = (value: unknown) => streams.append("default", value, {});

describe.concurrent("input streams in a task", () => {
  test("values sent early are buffered for peek, once and on", async (context) => {
    const { reports, send } = await start(context, ["a", "b", "c"], async () => {
      while (input.peek() !== "c") await new Promise((resolve) => setTimeout(resolve, 5));
      await report(await input.once().unwrap());
      await new Promise<void>((resolve) => {
        const subscription = input.on((data) => {
          void report(data);
          if (data !== "d") return;
          subscription.off();
          resolve();
        });
      });
      await report(await input.once());
    });
    const seen = [];
    for await (const value of reports) {
      seen.push(value);
      if (value === "c") await send("d").then(() => send("e"));
    }
    expect(seen).toEqual(["a", "b", "c", "d", { ok: true, output: "e" }]);
  });

  test("once and wait time out, and a withdrawn once takes no value", async (context) => {
    const { reports, send } = await start(context, [], async () => {
      const timedOut = await input.once({ timeoutMs: 10 });
      await report(!timedOut.ok && timedOut.error instanceof InputStreamTimeoutError);
      await report(await input.once({ signal: AbortSignal.timeout(10) }).catch((error) => error.name));
      await report(
        await input
          .wait({ timeout: "1s" })
          .unwrap()
          .catch((error) => error.name),
      );
      await report(await input.once().unwrap());
    });
    const seen = [];
    for await (const value of reports) if (seen.push(value) === 3) await send("kept");
    expect(seen).toEqual([true, "TimeoutError", "WaitpointTimeoutError", "kept"]);
  });

  test("wait and once share one cursor, and a large value arrives whole", async (context) => {
    const large = "x".repeat(900_000);
    const { reports, send, untilWaiting } = await start(context, ["a", "b", "c"], async () => {
      for (const take of ["wait", "once", "wait", "wait", "once"] as const)
        await report(await input[take]().unwrap());
    });
    await untilWaiting();
    await send(large);
    await send("e");
    expect(await collect(reports)).toEqual(["a", "b", "c", large, "e"]);
  });

  test("a run resumed on another runner sees each value once", async (context) => {
    const { reports, send, untilWaiting, changeRunner } = await start(context, [], async () => {
      const next = () => input.waitWithIdleTimeout({ idleTimeoutInSeconds: 0.2 });
      await report([await next(), await next()]);
    });
    await untilWaiting();
    await changeRunner();
    await send("a");
    await untilWaiting();
    await send("b");
    expect(await collect(reports)).toEqual([["a", "b"].map((output) => ({ ok: true, output }))]);
  });
});
