import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { metadata, runs, step, streams, task, wait } from "../../sdk/index.ts";
import { MAX_JOURNAL_PAGE_ENTRIES, MAX_STEPS } from "../../shared/limits.ts";
import { signPublicToken } from "../../shared/public-token.ts";
import { cliProtocol } from "../compat/cli-protocol.ts";
import { collect } from "../streams/support.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { approval, serveReplaceably } from "./client.ts";

let server: TestServer;
beforeAll(async () => {
  server = await startServer({ vars: { FINISHED_RUN_WINDOW: "1s" } });
});
afterAll(() => server?.stop());

const fromFailedStep = { fromFailedStep: true };
const PATIENCE = { timeout: 90_000, interval: 200 };

async function serve(test, defined: any[]) {
  const environment = await server.createEnvironment();
  const served = await serveReplaceably(test, defined, {}, environment);
  const hasLeft = async (id: string) =>
    (await environment.fetch(`/api/v1/runs/${id}/tags`, { json: { tags: "t" } })).status === 422;
  return {
    ...served,
    hasLeft,
    // Asking must not change the run, so the tag that `hasLeft` adds is there from the start.
    run: (name: string, payload?: unknown) => served.run(name, payload, { tags: "t" }),
    untilArchived: (id: string) => vi.waitUntil(() => hasLeft(id), PATIENCE),
    stepsOf: (id: string, filter = {}) => collect(runs.listSteps(id, filter, served.options) as any) as any,
    resume: async (id: string, changes = {}) =>
      (await runs.replay(id, { ...fromFailedStep, ...changes }, served.options)).id,
  };
}

const failing = task({
  id: "job",
  run: async () => {
    await step("first", () => 1);
    await step("second", () => Promise.reject(new Error("No")));
  },
});

describe.concurrent("a run's steps", () => {
  it("are listed alike in the engine and in Postgres", async (test) => {
    const odd = { at: new Date(5), text: "\0\ud800" };
    const large = "x".repeat(200_000);
    const mixed = task({
      id: "mixed",
      run: async () => {
        await step("outer", () => step("inner", () => odd));
        await step("large", () => large);
        const retry = { maxAttempts: 2, minTimeoutInMs: 1 };
        await step("bad", () => Promise.reject(new Error("No")), { retry }).catch(() => {});
        await step("open", approval);
      },
    });
    const { trigger, openToken, cancel, stepsOf, untilArchived, options, environment } = await serve(test, [
      mixed,
    ]);
    const id = await trigger("mixed", 0, { tags: "t" });
    await openToken(id);
    const check = async (last: string) => {
      const steps = await stepsOf(id, { limit: 2 });
      expect(steps).toMatchObject([
        { name: "outer", status: "COMPLETED", output: odd, tries: 1, finishedAt: expect.any(Date) },
        { name: "inner", parent: { id: steps[0].id, name: "outer" }, output: odd },
        { name: "large", output: large },
        { name: "bad", status: "FAILED", tries: 2, error: { message: "No" } },
        { name: "open", status: last },
      ]);
      const names = (list) => list.map(({ name }) => name);
      expect(names(await stepsOf(id, { limit: 2, order: "newest" }))).toEqual(names(steps).toReversed());
      expect(names(await stepsOf(id, { limit: 1, status: ["FAILED", last] }))).toEqual(["bad", "open"]);
      expect(await stepsOf(id, { status: last === "EXECUTING" ? "INTERRUPTED" : "EXECUTING" })).toEqual([]);
      const second = await (await runs.listSteps(id, { limit: 2 }, options)).getNextPage();
      expect(names((await second.getPreviousPage()).data)).toEqual(["outer", "inner"]);
    };
    await check("EXECUTING");
    await cancel(id);
    await untilArchived(id);
    await check("INTERRUPTED");

    const statusFor = async (scope: string, search = "") => {
      const claims = { sub: environment.environmentId, scopes: [scope] };
      const headers = {
        authorization: `Bearer ${await signPublicToken(environment.secretKey, claims, "1h")}`,
      };
      return (await environment.fetch(`/api/v1/runs/${id}/steps${search}`, { headers })).status;
    };
    expect([await statusFor(`read:runs:${id}`), await statusFor("read:runs:other")]).toEqual([200, 403]);
    expect(await statusFor("read:runs", "?filter[status]=done")).toBe(400);
  });

  it("are given to a replay from the failed step, and to a replay of that", async (test) => {
    const calls: string[] = [];
    const keys = new Set<string>();
    const text = streams.define<string>({ id: "text", onRetry: "replace" });
    let broken = "charge";
    const work = (name: string) =>
      step(name, async ({ idempotencyKey }) => {
        calls.push(name);
        if (name === "charge") keys.add(idempotencyKey);
        metadata.set(name, true);
        await text.append(name);
        if (name === broken) throw new Error("Declined");
        return name.repeat(name === "mail" ? 50_000 : 1);
      });
    const order = task({
      id: "order",
      onStart: () => step("start", () => void calls.push("start")),
      onComplete: () => step("report", () => void calls.push("report")),
      run: async () => {
        const paid = await step("pay", async () => [(await work("mail")).length, await work("charge")]);
        if (broken === "") await approval();
        return [paid, await work("ship"), metadata.get("mail")];
      },
    });
    const { run, resume, finished, replay, untilArchived, stepsOf, options } = await serve(test, [order]);
    const first = await run("order");
    expect(calls.splice(0)).toEqual(["start", "mail", "charge", "report"]);

    broken = "ship";
    const second = await finished(await resume(first.id));
    expect([second.status, calls.splice(0)]).toEqual(["FAILED", ["charge", "ship", "report"]]);
    expect(keys.size).toBe(1);

    broken = "";
    await untilArchived(second.id);
    const third = await replay(await resume(second.id));
    expect(third).toMatchObject({ output: [[200_000, "charge"], "ship", true], attemptCount: 2 });
    expect(calls).toEqual(["ship", "report"]);
    expect((await stepsOf(third.id)).map(({ name, status }) => `${name} ${status}`)).toEqual(
      ["start", "pay", "mail", "charge", "ship", "report"].map((name) => `${name} COMPLETED`),
    );
    const chunksOf = async (id: string) => collect(await text.read(id, { requestOptions: options }));
    expect([await chunksOf(first.id), await chunksOf(third.id)]).toEqual([["mail", "charge"], ["ship"]]);
  });

  it("cannot be resumed where that would be wrong", async (test) => {
    const plain = task({ id: "plain", run: () => Promise.reject(new Error("No")) });
    const fine = task({ id: "fine", run: () => step("only", () => 1) });
    const slow = task({ id: "slow", run: () => step("only", () => wait.for({ hours: 1 })) });
    const { run, trigger, resume, finished, untilArchived, environment, stepsOf, until, retrieve } =
      await serve(test, [failing, plain, fine, slow]);
    const refusal = (id: string, changes = {}) =>
      resume(id, changes).catch((error) => [error.status, error.code]);
    const { id } = await run("job");
    expect(await refusal((await run("plain")).id)).toEqual([422, "no_steps"]);
    expect(await refusal((await run("fine")).id)).toEqual([422, "run_succeeded"]);
    expect(await refusal(await trigger("slow"))).toEqual([422, "not_finished"]);
    expect(await refusal(id, { payload: null })).toEqual([422, "payload_changed"]);

    const delayed = await resume(id, { delay: "1h", idempotencyKey: "once" });
    await until(delayed, ({ status }) => status === "DELAYED");
    expect(await resume(id, { idempotencyKey: "once" })).toBe(delayed);
    expect([(await stepsOf(delayed)).length, (await retrieve(delayed)).attemptCount]).toEqual([2, 0]);

    await untilArchived(id);
    await environment.query(
      (sql) => sql`DELETE FROM run_steps WHERE run_id = ${id} AND status = 'COMPLETED'`,
    );
    const partial = await finished(await resume(id));
    expect(partial).toMatchObject({ status: "SYSTEM_FAILURE", attemptCount: 0 });
    expect(partial.error.message).toContain("Retention has deleted steps");
    expect(await refusal(partial.id)).toEqual([422, "no_steps"]);
  });

  it("are not left to the official CLI or a 0.1.0 runner to run from the top", async (test) => {
    const { run, resume, finished, retrieve, trigger, replaceRunner, environment } = await serve(test, [
      failing,
    ]);
    const { id } = await run("job");
    await replaceRunner([task({ id: "other", run: () => {} })]);
    const cli = cliProtocol(environment);
    const worker = await cli.register();
    const forCli = await resume(id);
    await vi.waitUntil(async () => {
      expect(await cli.dequeue(worker, { held: true })).toEqual([]);
      return (await retrieve(forCli)).isCompleted;
    }, PATIENCE);
    expect((await retrieve(forCli)).error.message).toContain("went to trigger.dev dev");

    const started: string[] = [];
    const socket = new WebSocket(`${environment.apiUrl.replace("http", "ws")}/runner/v1/connect`, {
      headers: { authorization: `Bearer ${environment.secretKey}` },
    } as never);
    test.onTestFinished(() => socket.close());
    const build = { contentHash: "old", tasks: [{ id: "job" }] };
    const hello = { type: "hello", runnerId: "old-runner", name: "old", concurrency: 1, build, held: [] };
    socket.onopen = () => socket.send(JSON.stringify(hello));
    socket.onmessage = ({ data }) => started.push(...(JSON.parse(data).start ?? []).map((start) => start.id));
    const forOld = await finished(await resume(forCli));
    expect(forOld).toMatchObject({ status: "SYSTEM_FAILURE", attemptCount: 0 });
    expect(forOld.error.message).toContain("went to a 0.1.0 runner");
    const next = await trigger("job");
    await expect.poll(() => started, PATIENCE).toEqual([next]);
  });
});

it("fails a run at the limit of steps, and replays them all in a few requests", async (test) => {
  let executed = 0;
  let count = MAX_STEPS + 1;
  const many = task({
    id: "many",
    run: async () => {
      let sum = 0;
      for (let done = 0; done < count; done += 500) {
        const length = Math.min(500, count - done);
        const wave = Array.from({ length }, (_, index) => step(`${done + index}`, () => ++executed));
        for (const value of await Promise.all(wave)) sum += value;
      }
      return sum;
    },
  });
  const { run, resume, finished, untilArchived } = await serve(test, [many]);
  const first = await run("many");
  expect([first.status, executed]).toEqual(["FAILED", MAX_STEPS]);
  expect(first.error.message).toContain(`at most ${MAX_STEPS} steps`);

  await untilArchived(first.id);
  count = MAX_STEPS;
  const requests = vi.spyOn(globalThis, "fetch");
  test.onTestFinished(() => requests.mockRestore());
  const second = await finished(await resume(first.id));
  expect([second.output, executed]).toEqual([(MAX_STEPS * (MAX_STEPS + 1)) / 2, MAX_STEPS]);
  const own = requests.mock.calls.filter(
    ([url]) => !/\/(realtime|api\/v\d)\/(v1\/)?runs\//.test(url as string),
  );
  expect(own.length).toBeGreaterThanOrEqual(MAX_STEPS / MAX_JOURNAL_PAGE_ENTRIES);
  expect(own.length).toBeLessThanOrEqual(MAX_STEPS / MAX_JOURNAL_PAGE_ENTRIES + 3);
});

it("keeps a run in the engine until Postgres has its steps", async (test) => {
  const { run, stepsOf, hasLeft, untilArchived, environment } = await serve(test, [
    failing,
    task({ id: "plain", run: () => {} }),
  ]);
  await environment.query((sql) => sql`ALTER TABLE run_steps RENAME TO away`);
  const { id } = await run("job");
  await untilArchived((await run("plain")).id);
  expect([await hasLeft(id), (await stepsOf(id)).length]).toEqual([false, 2]);
  await environment.query((sql) => sql`ALTER TABLE away RENAME TO run_steps`);
  const stored = () => environment.query((sql) => sql`SELECT FROM run_steps WHERE run_id = ${id}`);
  await expect.poll(async () => (await stored()).length, PATIENCE).toBe(2);
});
