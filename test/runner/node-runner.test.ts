import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { claimPort } from "../../cli/dev/ports.ts";
import { packagePath } from "../../cli/package.ts";
import { upsertVariable } from "../../database/variables.ts";
import { streams, wait } from "../../sdk/index.ts";
import { readRecords } from "../../sdk/streams/reader.ts";
import { seal } from "../../shared/secrets.ts";
import {
  createProject,
  type Project,
  type RunnerProcess,
  spawnRunner,
  startRunner,
} from "../support/runner.ts";
import { createEnvironment, startServer, type TestServer } from "../support/server.ts";
import { clientFor, isWaiting } from "./client.ts";
import { isAlive, serveFiles } from "./supervised.ts";

const TASKS = `
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { metadata, task, wait } from "tideway/sdk";

const retry = { maxAttempts: 2, minTimeoutInMs: 1 };

task({ id: "pid", run: () => process.pid });

// Executes until the test creates the file that it names.
task({ id: "gated", retry, run: async (gate, { ctx }) => {
  console.log("at gate %s", ctx.attempt.number);
  while (!existsSync(new URL(gate, import.meta.url))) await sleep(10);
  return process.pid;
} });

task({ id: "parked", run: async () => {
  const token = await wait.createToken();
  metadata.set("token", token.id);
  return [await wait.forToken(token).unwrap(), process.pid];
} });

task({ id: "stray", retry, run: async (how) => {
  if (how === "throw") setTimeout(() => { throw new Error("from a timer"); });
  if (how === "reject") Promise.reject(new Error("from a promise"));
  if (how === "exit") process.exit(3);
  await sleep(60_000);
} });

task({ id: "hungry", machine: "micro", retry: { ...retry, outOfMemory: { machine: "small-1x" } },
  run: (megabytes, { ctx }) => {
    const hoard = Array.from({ length: megabytes / 8 }, () => new Array(1_000_000).fill(0.5));
    return [hoard.length, ctx.machine.name];
  } });

task({ id: "stuck", machine: "micro", run: async (isBlocked) => {
  const program = spawn("sleep", ["120"]);
  await metadata.set("pids", [process.pid, program.pid]).flush();
  // As deaf as an endless loop, without its use of a core.
  if (isBlocked) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  await sleep(60_000);
} });
`;

const setUp = (test, options = {}) => serveFiles(test, { files: { "tasks.ts": TASKS }, ...options });

const TRIGGER_DEV_PROJECT = {
  "trigger.config.ts": `
        import { defineConfig } from "@trigger.dev/sdk/v3";
        export default defineConfig({ project: "proj_1", dirs: ["./src/jobs"], maxDuration: 77,
          ignorePatterns: ["**/{drafts,old}/**"], telemetry: { logExporters: [] }, build: { external: ["own"] }, init: () => ({ from: "config" }) });`,
  "tsconfig.json":
    '{"compilerOptions":{"experimentalDecorators":true,"paths":{"@/*":["./src/*"],"own":["./own.cjs"]}}}',
  "own.cjs": "exports.isLoadedByNode = module.filename === __filename;",
  "src/colour.ts": "export enum Colour { Red = 'red' }",
  "src/jobs/init.ts": `
        import { metadata, tasks } from "@trigger.dev/sdk";
        tasks.onStart(() => metadata.set("from", "init.ts"));`,
  "src/jobs/others.ts": `${TASKS} console.log(process.env.STORED, process.env.OWN);`,
  "src/jobs/extras.ts": `import { task } from "@trigger.dev/sdk";
        import { isLoadedByNode } from "own";
        let decorated;
        class Row { @((_, key) => void (decorated = key)) column = import.meta.url }
        task({ id: "extras", run: async (name) => [decorated, typeof (await import(name)).z, isLoadedByNode, process.env.NODE_ENV] });`,
  "src/jobs/drafts/broken.ts": "this is not code",
  "src/jobs/a/where.ts": `import { task } from "@trigger.dev/sdk";
        import { createElement } from "react";
        import { Colour } from "@/colour";
        export const where = task({ id: "where", run: async (_, { ctx, init }) => {
          console.error("to the log", { n: 1 });
          return { ctx, init, colour: createElement(Colour.Red).type, here: import.meta.dirname, stack: new Error().stack };
        } });`,
};

describe.concurrent("one runner, under the Node that started npm", () => {
  let project: Project;
  let runner: RunnerProcess;
  let client: ReturnType<typeof clientFor>;
  beforeAll(async () => {
    const environment = await createEnvironment();
    const sealedValue = await seal(environment.encryptionKey, "stored");
    for (const name of ["STORED", "OWN"]) {
      await environment.query((sql) =>
        upsertVariable(sql, { environmentId: environment.environmentId, name, sealedValue }, 2),
      );
    }
    project = await createProject(TRIGGER_DEV_PROJECT);
    // That may be older than the pinned Node which runs the tests, as a user's may be.
    const nodePath = process.env.npm_node_execpath;
    runner = await startRunner({ environment, dir: project.dir, env: { OWN: "own" }, nodePath });
    client = clientFor(environment);
  });
  afterAll(() => runner.stop().then(() => project.remove()));

  it("runs a Trigger.dev project as it is: config, init.ts, old imports, paths and CommonJS packages", async () => {
    const { run, options } = client;
    const { id, output, metadata } = await run("where");
    expect(metadata).toEqual({ from: "init.ts" });
    expect(output).toMatchObject({
      ctx: { run: { maxDuration: 77 }, task: { filePath: "src/jobs/a/where.ts" } },
      init: { from: "config" },
      colour: "red",
      here: join(project.dir, "src/jobs/a"),
      stack: expect.stringContaining("where.ts:6:"),
    });
    const log = await Array.fromAsync(readRecords({ path: `/api/v1/runs/${id}/logs`, ...options }));
    expect(log).toMatchObject([{ data: { level: "error", message: "to the log { n: 1 }" } }]);
    await runner.waitForOutput(new RegExp(`where ${id} completed in \\d`));
    expect(runner.output()).toContain("warning: The config's telemetry.logExporters is not supported");
  });

  it("keeps decorators beside import.meta, imports by a computed name, and leaves build.external to Node", async () => {
    expect((await client.run("extras", "zod")).output).toEqual([
      "column",
      "object",
      true,
      process.env.NODE_ENV,
    ]);
  });

  it("starts with the environment's stored variables, which its own outrank", () => {
    expect(runner.output()).toContain("stored own");
  });

  it("fails and retries only the run whose code throws uncaught, or exits", async () => {
    const { run, trigger, finished } = client;
    const bystander = await trigger("gated", "open");
    const strays = await Promise.all(["throw", "reject", "exit"].map((how) => run("stray", how)));
    expect(strays.map((stray) => [stray.status, stray.attemptCount])).toEqual([
      ["FAILED", 2],
      ["FAILED", 2],
      ["CRASHED", 2],
    ]);
    await runner.waitForOutput(/failed after .*from a promise at .*others\.ts/);
    await project.write({ "src/jobs/open": "" });
    expect(await finished(bystander)).toMatchObject({ output: (await run("pid")).output, attemptCount: 1 });
  });

  it("gives a run that names a machine its own process, and a larger one after it runs out of memory", async () => {
    const { run, trigger, until, finished, options } = client;
    expect(await run("hungry", 280)).toMatchObject({ output: [35, "small-1x"], attemptCount: 2 });
    const id = await trigger("parked", undefined, { machine: "micro" });
    await wait.completeToken(
      (await until(id, (parked) => parked.metadata?.token)).metadata.token,
      "go",
      options,
    );
    const [answer, pid] = (await finished(id)).output;
    expect([answer, pid === (await run("pid")).output]).toEqual(["go", false]);
  });

  it("kills a machine's process and its programs when the run is cancelled, or blocks past its maxDuration", async () => {
    const { trigger, until, cancel, finished } = client;
    const ids = await Promise.all([trigger("stuck", false), trigger("stuck", true, { maxDuration: 5 })]);
    const pids = await Promise.all(
      ids.map(async (id) => (await until(id, (run) => run.metadata?.pids)).metadata.pids),
    );
    await cancel(ids[0]);
    expect((await Promise.all(ids.map(finished))).map((run) => run.status)).toEqual([
      "CANCELED",
      "TIMED_OUT",
    ]);
    await vi.waitUntil(() => !pids.flat().some(isAlive), 20_000);
  });
});

describe.concurrent("tideway run", () => {
  it("runs the examples that npm start serves", async (test) => {
    const environment = await createEnvironment();
    const runner = await startRunner({ environment, dir: packagePath("examples/tasks") });
    test.onTestFinished(() => runner.stop());
    const { run, trigger, until, finished, options } = clientFor(environment);
    expect((await run("hello", { name: "Ada" })).output).toEqual({ greeting: "Hello, Ada!" });
    const story = await run("story", { text: "a b", wordDelayMs: 0 });
    expect(await Array.fromAsync(await streams.read(story.id, "words", { requestOptions: options }))).toEqual(
      ["a ", "b "],
    );
    const id = await trigger("order", { cents: 500 });
    const { metadata } = await until(id, (order) => order.metadata?.approvalUrl);
    await fetch(metadata.approvalUrl, { method: "POST", body: '{"approved":true}' });
    expect((await finished(id)).output).toMatchObject({ status: "paid", chargedAt: expect.any(Date) });
  });

  const one = 'import { task } from "tideway/sdk"; task({ id: "one", run() {} });';
  it.for([
    ["a syntax error", { "a.ts": "const = import.meta.url" }, /could not be built[^]*a\.ts:1/],
    [
      "a file that throws",
      { "a.ts": 'throw new Error("no database")' },
      /a\.ts could not be loaded\n\nError: no database\n +at .*a\.ts:1:7\)?\n$/,
    ],
    ["an invalid option", { "a.ts": one.replace("run()", 'ttl: "soon", run()') }, /refused this runner.*ttl/],
    ["a wrong key", { "a.ts": one }, /refused this runner/, { TIDEWAY_SECRET_KEY: "tr_dev_wrong" }],
  ] as const)("explains %s and exits with 1", async ([, files, message, env], { onTestFinished }) => {
    const project = await createProject(files);
    onTestFinished(() => project.remove());
    const runner = spawnRunner({ environment: await createEnvironment(), dir: project.dir, env });
    expect(await runner.exited).toBe(1);
    expect(runner.output()).toMatch(message);
  });

  it("drains on SIGTERM: finishes what is executing, takes nothing new and leaves waiting runs waiting", async (test) => {
    const { trigger, until, retrieve, runner, project } = await setUp(test);
    const [gated, parked] = await Promise.all([trigger("gated", "open"), trigger("parked")]);
    await Promise.all([runner.waitForOutput(/at gate 1/), until(parked, isWaiting)]);
    const exited = runner.drain();
    await runner.waitForOutput(/parked \w+ left this runner/);
    const late = await trigger("pid");
    await project.write({ open: "" });
    expect(await exited).toBe(0);
    const statuses = (await Promise.all([gated, parked, late].map(retrieve))).map((run) => run.status);
    expect(statuses).toEqual(["COMPLETED", "WAITING", "QUEUED"]);
  });

  it("with --watch, serves each version that loads, lets the old one finish its runs, and stops at once on SIGHUP", async (test) => {
    const version = (text: string) =>
      `import { task } from "tideway/sdk"; task({ id: "version", run: () => "${text}" });`;
    const files = { "tasks.ts": TASKS, "version.ts": version("one") };
    const { run, trigger, finished, runner, project } = await setUp(test, { files, flags: ["--watch"] });
    const gated = await trigger("gated", "open");
    await runner.waitForOutput(/at gate 1/);
    await project.write({ "version.ts": "const = " });
    await runner.waitForOutput(/still serving/);
    expect((await run("version")).output).toBe("one");
    await project.write({ "version.ts": "", "new/version.ts": version("two") });
    await runner.waitForOutput(/Ready for runs[^]*Ready for runs/);
    await vi.waitUntil(async () => (await run("version")).output === "two", 20_000);
    await project.write({ open: "" });
    expect(await finished(gated)).toMatchObject({ status: "COMPLETED", attemptCount: 1 });
    const unfinished = await trigger("gated", "never");
    await runner.waitForOutput(new RegExp(`${unfinished} \\| at gate`));
    process.kill(runner.pid, "SIGHUP");
    expect(await runner.exited).toBe(0);
    expect(runner.output()).toContain(`${unfinished} left this runner`);
  });

  it("with --watch, stops on a signal while it waits for a server that is down", async (test) => {
    const project = await createProject({});
    const environment = { apiUrl: `http://127.0.0.1:${await claimPort(0)}`, secretKey: "tr_dev_unused" };
    const runner = spawnRunner({ environment, dir: project.dir, flags: ["--watch"] });
    test.onTestFinished(() => runner.stop().then(() => project.remove()));
    await runner.waitForOutput(/Could not reach Tideway.*retrying/);
    expect(await runner.drain()).toBe(0);
  });
});

describe("when one side dies", () => {
  let server: TestServer;
  beforeAll(async () => {
    server = await startServer({ vars: { RUNNER_HEARTBEAT_INTERVAL: "1s" } });
  });
  afterAll(() => server.stop());

  it("keeps its runs through a restart of the server, and delivers results from the outage", async (test) => {
    const target = await server.createEnvironment();
    const { run, trigger, until, finished, runner, project, options } = await setUp(test, { target });
    const { output: pid } = await run("pid");
    const [gated, parked] = await Promise.all([trigger("gated", "open"), trigger("parked")]);
    const { metadata } = await until(parked, (it) => isWaiting(it) && it.metadata?.token);
    await runner.waitForOutput(/at gate 1/);
    await server.kill();
    await runner.waitForOutput(/No connection/);
    await project.write({ open: "" });
    await server.restart();
    await wait.completeToken(metadata.token, "go", options);
    expect(await finished(gated)).toMatchObject({ output: pid, attemptCount: 1 });
    expect(await finished(parked)).toMatchObject({ output: ["go", pid], attemptCount: 1 });
  });

  it("has a killed runner's runs retried elsewhere, its waits continued without using an attempt, and its machines gone", async (test) => {
    const target = await server.createEnvironment();
    const { run, trigger, until, finished, runner, start, project, options } = await setUp(test, { target });
    const [gated, parked] = await Promise.all([trigger("gated", "open"), trigger("parked")]);
    const { metadata } = await until(parked, (it) => isWaiting(it) && it.metadata?.token);
    const { pids } = (await until(await trigger("stuck", true), (it) => it.metadata?.pids)).metadata;
    await runner.waitForOutput(/at gate 1/);
    await runner.kill();
    await vi.waitUntil(() => !pids.some(isAlive), 20_000);
    await project.write({ open: "" });
    await start();
    const { output: pid } = await run("pid");
    await wait.completeToken(metadata.token, "go", options);
    expect(await finished(gated)).toMatchObject({ output: pid, attemptCount: 2 });
    expect(await finished(parked)).toMatchObject({ output: ["go", pid], attemptCount: 2 });
  });
});
