// What projects written for Trigger.dev do beyond its documented forms.
import { afterAll, beforeAll, expect, test } from "vitest";
import { TriggerClient } from "../../sdk/index.ts";
import { createProject, type Project, type RunnerProcess, startRunner } from "../support/runner.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";
import { logOf } from "./client.ts";

const TASKS = `
import * as core from "@trigger.dev/core/v3";
import { envvars, locals, metadata, queues, task, tasks } from "@trigger.dev/sdk";

const early = core.locals.create("early");
task({ id: "core", run: async (_, { ctx }) => {
  locals.set(early, "shared");
  core.runMetadata.set("from", "core");
  await core.logger.trace("traced", async (span) => core.logger.info("inside", { isRecording: span.isRecording() }));
  const { status } = await core.apiClientManager.clientOrThrow().retrieveRun(ctx.run.id);
  return [core.taskContext.ctx.run.id === ctx.run.id, core.locals.get(early), metadata.get("from"), status];
} });
task({ id: "core-abort", retry: { maxAttempts: 3 }, run() { throw new core.AbortTaskRunError("stop"); } });

for (const id of ["queue", "task/queue"])
  task({ id, run: async (_, { ctx }) => {
    const found = await Promise.all([id, ctx.queue.name].map((name) => queues.retrieve({ type: "task", name })));
    return found.map(({ name }) => name);
  } });

task({ id: "typo", run: () => tasks.triggerAndWait("absent", {}) });
task({ id: "typo-batch", run: async () => (await tasks.batchTriggerAndWait("absent", [{ payload: 1 }])).runs[0].error.message });

task({ id: "variables", run: async () => {
  await envvars.create({ name: "NAME", value: "one" });
  await envvars.update("NAME", { value: "two" });
  return (await envvars.retrieve("NAME")).value;
} });

const note = (...values) => void metadata.append("calls", values);
task({
  id: "positional",
  middleware: async (payload, { next }) => { note("middleware", payload); await next(); },
  init: (payload, { ctx }) => ({ id: ctx.task.id }),
  onStart: (payload, { init }) => note("onStart", payload, init.id),
  onSuccess: (payload, output, { ctx }) => note("onSuccess", payload, output, ctx.task.id),
  catchError: (payload, error, { ctx }) => note("catchError", payload, error.message, ctx.task.id),
  onFailure: (payload, error) => note("onFailure", payload, error.message),
  cleanup: ({ payload }) => note("cleanup", payload),
  run(payload) { if (payload === "bad") throw new Error("thrown"); return "out"; },
});`;

let environment: TestEnvironment;
let project: Project;
let runner: RunnerProcess;

beforeAll(async () => {
  [environment, project] = await Promise.all([createEnvironment(), createProject({ "tasks.ts": TASKS })]);
  runner = await startRunner({ environment, dir: project.dir });
});

afterAll(async () => {
  await runner.stop();
  await project.remove();
});

async function execute(task: string, payload?: unknown) {
  const client = new TriggerClient({ baseURL: environment.apiUrl, accessToken: environment.secretKey });
  const { id } = await client.tasks.trigger(task, payload, { maxAttempts: task === "typo" ? 1 : undefined });
  for await (const _update of client.runs.subscribeToRun(id));
  return client.runs.retrieve(id);
}

test("@trigger.dev/core acts on the current run", async () => {
  const run = await execute("core");
  expect(run.output ?? run.error).toEqual([true, "shared", "core", "EXECUTING"]);
  expect(JSON.stringify(await logOf(environment, run.id))).toMatch(/inside.*"isRecording":true/);
  expect(await execute("core-abort")).toMatchObject({ status: "FAILED", attemptCount: 1 });
});

test("a task's queue is found with or without its prefix", async () => {
  expect((await execute("task/queue")).output).toEqual(["task/queue", "task/queue"]);
  // This task's prefixed name is the other's id, which comes first.
  expect((await execute("queue")).output).toEqual(["queue", "task/queue"]);
});

test("waiting for a task that no version has fails at once", async () => {
  expect((await execute("typo")).error?.message).toMatch(/No version has a task "absent"/);
  expect((await execute("typo-batch")).output).toMatch(/No version has a task/);
});

test("envvars in a task uses the task's own environment", async () => {
  expect((await execute("variables")).output).toBe("two");
});

test("hooks with several parameters get positional arguments", async () => {
  const around = (payload: string, ...calls: unknown[]) => [
    ["middleware", payload],
    ["onStart", payload, "positional"],
    ...calls,
    ["cleanup", payload],
  ];
  const good = await execute("positional", "good");
  expect(good.attemptCount).toBe(1);
  expect(good.metadata?.calls).toEqual(around("good", ["onSuccess", "good", "out", "positional"]));
  expect((await execute("positional", "bad")).metadata?.calls).toEqual(
    around("bad", ["catchError", "bad", "thrown", "positional"], ["onFailure", "bad", "thrown"]),
  );
});
