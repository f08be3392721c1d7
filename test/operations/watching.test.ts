import { describe, expect, test, vi } from "vitest";
import { logger, runs, streams, task } from "../../sdk/index.ts";
import { retriedAnswer } from "../streams/support.ts";
import { runCli, spawnCli } from "../support/cli.ts";
import { runTasks } from "../support/runner.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";
import { trigger } from "./support.ts";

const variablesOf = (env: TestEnvironment) => ({
  TRIGGER_API_URL: env.apiUrl,
  TRIGGER_SECRET_KEY: env.secretKey,
});

describe.concurrent("tideway tail", () => {
  test("prints chunks and logs while the run is live, and exits with 1 when it fails", async (context) => {
    const env = await createEnvironment();
    const release = Promise.withResolvers<void>();
    const talk = task({
      id: "talk",
      run: async () => {
        await streams.append("words", "one ");
        await release.promise;
        logger.warn("careful", { n: 1 });
        await streams.append("facts", "two");
        throw new Error("no more");
      },
    });
    context.onTestFinished((await runTasks(env, [talk])).stop);
    const id = await trigger(env, "talk", {});
    const tail = spawnCli(["tail", id, "--json"], { env: variablesOf(env) });
    await tail.waitFor(/one /);
    release.resolve();
    const { code, stdout } = await tail.finished;
    const events = stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    expect(code).toBe(1);
    expect(events.filter((event) => event.type === "chunk")).toEqual([
      { type: "chunk", stream: "words", seq: 0, chunk: "one " },
      { type: "chunk", stream: "facts", seq: 0, chunk: "two" },
    ]);
    expect(events).toContainEqual(
      expect.objectContaining({ type: "log", level: "warn", message: "careful" }),
    );
    expect(events.at(-1)).toMatchObject({ type: "end", status: "FAILED", error: { message: "no more" } });
  });

  test("says when chunks that it has printed are withdrawn, and later prints only those that stay", async (context) => {
    const env = await createEnvironment();
    const release = Promise.withResolvers<void>();
    context.onTestFinished((await runTasks(env, [retriedAnswer(release.promise)])).stop);
    const id = await trigger(env, "retried-answer", {});
    const tail = spawnCli(["tail", id, "answer"], { env: variablesOf(env) });
    await tail.waitFor(/onetwo/);
    release.resolve();
    expect((await tail.finished).stderr).toContain("answer: 2 chunks above were withdrawn");
    const late = await runCli(["tail", id, "answer"], { env: variablesOf(env) });
    expect([late.stdout, late.stderr.trim()]).toEqual(["onetwothree", `${id} COMPLETED`]);
  });

  test("names a run that does not exist", async () => {
    expect(await runCli(["tail", "run_none"], { env: variablesOf(await createEnvironment()) })).toEqual({
      code: 1,
      stdout: "",
      stderr: "error: Run not found\n",
    });
  });
});

test.concurrent("metrics follow a batch through the queue", async (context) => {
  const env = await createEnvironment();
  const clientConfig = { baseURL: env.apiUrl, accessToken: env.secretKey };
  const scrape = async () => {
    const headers = { authorization: `Bearer ${env.adminToken}` };
    const text = await (await env.fetch(`/metrics?environment=${env.environmentId}`, { headers })).text();
    const samples = text.matchAll(/^tideway_(\w+)\{environment_type="development"\} (\S+)$/gm);
    return Object.fromEntries([...samples].map(([, name, value]) => [name, Number(value)]));
  };
  const gate = Promise.withResolvers<void>();
  const held = task({ id: "held", run: () => gate.promise });
  context.onTestFinished((await runTasks(env, [held], { concurrency: 1 })).stop);

  const { id } = (await (await env.fetch("/api/v3/batches", { json: { runCount: 4 } })).json()) as any;
  const options = [{}, {}, {}, { lockToVersion: "9" }];
  const body = options.map((itemOptions, index) =>
    JSON.stringify({ index, task: "held", payload: "1", options: itemOptions }),
  );
  await env.fetch(`/api/v3/batches/${id}/items`, {
    method: "POST",
    headers: { "content-type": "application/x-ndjson" },
    body: body.join("\n"),
  });
  const patience = { timeout: 30_000 };
  await vi.waitFor(async () => {
    const metrics = await scrape();
    expect(metrics).toMatchObject({
      batch_items_enqueued_total: 4,
      batch_items_processed_total: 4,
      batch_items_failed_total: 1,
      batch_queue_depth: 0,
      runs_executing: 1,
      runs_queued: 2,
      runners_connected: 1,
      environments_unread: 0,
    });
    expect(metrics.run_queue_wait_seconds).toBeGreaterThan(0);
  }, patience);

  gate.resolve();
  for await (const run of runs.list({}, { clientConfig })) await runs.poll(run.id, {}, { clientConfig });
  await vi.waitFor(async () => {
    expect(await scrape()).toMatchObject({ runs_executing: 0, runs_queued: 0, run_outbox_changes: 0 });
  }, patience);
});
