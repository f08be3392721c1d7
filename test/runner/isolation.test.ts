import { describe, expect, it, vi } from "vitest";
import { streams, wait } from "../../sdk/index.ts";
import { readRecords } from "../../sdk/streams/reader.ts";
import { startServer } from "../support/server.ts";
import { isWaiting } from "./client.ts";
import { isAlive, serveFiles } from "./supervised.ts";

const USERS = ["a", "b", "c", "d", "e", "f"];

const header = (sdk: string) => `
import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { bindToRun, metadata, step, streams, task, wait } from "${sdk}";
const retry = { maxAttempts: 3, minTimeoutInMs: 1 };
const passGate = async (name) => { while (!existsSync(new URL(name, import.meta.url))) await sleep(10); };
task({ id: "pid", run: () => process.pid });
`;

const throughQueues = (sdk: string, wrap: string) => `${header(sdk)}
import Bottleneck from "bottleneck";
import PQueue from "p-queue";
const queue = new PQueue({ concurrency: 1 });
const limiter = new Bottleneck({ maxConcurrent: 1 });
const through = { "p-queue": (work) => queue.add(work), bottleneck: (work) => limiter.schedule(work) };
task({ id: "answer", run: ({ library, user }) => through[library](${wrap}(async () => {
  await sleep(50);
  console.log(user);
  metadata.set("user", user);
  await streams.append("answer", user);
  return process.pid;
})) });
// A step's chunks are withdrawn when it is tried again, but only those that are known to be its own.
task({ id: "stepped", run: async () => {
  const say = (word) => queue.add(${wrap}(() => streams.pipe("words", (async function* () { yield word; })(), { onRetry: "replace" }).waitUntilComplete()));
  await Promise.all([
    step("kept", () => say("kept")),
    step("retried", async ({ attempt }) => {
      await say("try " + attempt);
      if (attempt === 1) throw new Error("again");
    }, { retry }),
  ]);
} });
`;

const ALONE = `${header("@trigger.dev/sdk")}
task({ id: "tenant", run: async (name) => {
  const before = process.env.TENANT ?? "nobody";
  process.env.TENANT = name;
  await sleep(300);
  return [before, process.env.TENANT, process.pid];
} });
task({ id: "untidy", run: () => { setTimeout(() => metadata.set("stray", true), 500); return process.pid; } });
task({ id: "failing", retry, run: async (_, { ctx }) => {
  if (ctx.attempt.number > 1) return existsSync("/proc/" + metadata.get("pid"));
  metadata.set("pid", process.pid);
  throw new Error("once");
} });
task({ id: "ffmpeg", machine: "micro", retry: { maxAttempts: 1, outOfMemory: { machine: "small-2x" } },
  run: (_, { ctx }) => {
    if (ctx.machine.name === "micro") throw new Error("ffmpeg was killed with signal SIGKILL");
    return ctx.machine.name;
  } });
const nest = task({ id: "nest", run: async ({ depth, how }) =>
  depth === 0 ? 0 : 1 + (await nest[how]({ depth: depth - 1, how }).unwrap()) });
task({ id: "sharing", isolation: "shared", run: async () => { await sleep(300); return process.pid; } });
`;

const SHARED = `${header("tideway/sdk")}
task({ id: "gated", run: async () => { console.log("at gate"); await passGate("open"); return "done"; } });
task({ id: "parked", run: async (token) => wait.forToken(token).unwrap() });
task({ id: "hog", retry, run: () => { for (const hoard = []; ; ) hoard.push(new Array(1_000_000).fill(0.5)); } });
task({ id: "block", run: async (ms) => {
  await metadata.set("pid", process.pid).flush();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
} });
`;

async function expectEachUserHasTheirOwn({ run, options }, library: string) {
  const finished = await Promise.all(USERS.map((user) => run("answer", { library, user })));
  for (const [index, { id, metadata }] of finished.entries()) {
    const log = await Array.fromAsync(readRecords({ path: `/api/v1/runs/${id}/logs`, ...options }));
    const chunks = await Array.fromAsync(await streams.read(id, "answer", { requestOptions: options }));
    const user = USERS[index];
    expect([metadata.user, chunks, log.map(({ data }: any) => data.message)]).toEqual([user, [user], [user]]);
  }
  expect(new Set(finished.map(({ output }) => output)).size).toBeLessThan(USERS.length);
}

describe.concurrent("a queue that runs share", () => {
  it("mixes nothing up in code written for Trigger.dev, even in a reused process", async (test) => {
    const files = { "tasks.ts": throughQueues("@trigger.dev/sdk", "") };
    const served = await serveFiles(test, { files, flags: ["--concurrency", "2"] });
    await expectEachUserHasTheirOwn(served, "p-queue");
    await expectEachUserHasTheirOwn(served, "bottleneck");
    expect(served.runner.output()).not.toContain("warning");
  });

  it("is warned of in a shared process, where bindToRun keeps each callback with its run and step", async (test) => {
    const served = await serveFiles(test, {
      files: { "tasks.ts": throughQueues("tideway/sdk", "bindToRun") },
    });
    expect(served.runner.output()).toMatch(/warning: p-queue .*bindToRun/);
    expect(served.runner.output()).toMatch(/warning: bottleneck .*bindToRun/);
    await expectEachUserHasTheirOwn(served, "p-queue");
    await expectEachUserHasTheirOwn(served, "bottleneck");
    const { id } = await served.run("stepped");
    const words = await streams.read(id, "words", { requestOptions: served.options });
    expect(await Array.fromAsync(words)).toEqual(["kept", "try 2"]);
  });
});

describe.concurrent("process isolation", () => {
  it("keeps variables apart, and reuses a process only after a clean ending", async (test) => {
    const { run } = await serveFiles(test, { files: { "tasks.ts": ALONE } });
    const outputs = async (task, ...payloads) =>
      (await Promise.all(payloads.map((payload) => run(task, payload)))).map(({ output }) => output);
    const [a, b] = await outputs("tenant", "A", "B");
    const [c] = await outputs("tenant", "C");
    expect([a, b, c].map((seen) => seen.slice(0, 2).join())).toEqual(["nobody,A", "nobody,B", "nobody,C"]);
    expect([a[2], b[2]]).toContain(c[2]);
    expect(isAlive((await run("untidy")).output)).toBe(false);
    expect(await run("failing")).toMatchObject({ output: false, attemptCount: 2 });
    expect((await run("ffmpeg")).output).toBe("small-2x");
    expect(new Set(await outputs("sharing", 1, 2, 3)).size).toBe(1);
  });

  it.for([
    ["the config", [], 2],
    ["the flag, over the config", ["--isolation", "shared"], 1],
  ] as const)("is set by %s", async ([, flags, count], test) => {
    const files = {
      "tideway.config.ts":
        'export default { dirs: ["jobs"], isolation: "process", processKeepAlive: false };',
      "jobs/tasks.ts": header("tideway/sdk"),
    };
    const { run } = await serveFiles(test, { files, flags });
    expect(new Set([(await run("pid")).output, (await run("pid")).output]).size).toBe(count);
  });

  it.for(["triggerAndWait", "triggerAndSubscribe"])(
    "nests with %s deeper than memory allows",
    async (how, test) => {
      const { run, runner } = await serveFiles(test, {
        files: { "tasks.ts": ALONE },
        flags: ["--memory", "1"],
      });
      expect(await run("nest", { depth: 4, how })).toMatchObject({ status: "COMPLETED", output: 4 });
      expect(runner.output().match(/left this runner/g)?.length ?? 0).toBe(how === "triggerAndWait" ? 4 : 0);
    },
  );
});

describe.concurrent("a shared process", () => {
  it("that is blocked for longer than a runner may be silent loses no run", async (test) => {
    const server = await startServer({ vars: { RUNNER_HEARTBEAT_INTERVAL: "1s" } });
    test.onTestFinished(() => server.stop());
    const { run } = await serveFiles(test, {
      files: { "tasks.ts": SHARED },
      target: await server.createEnvironment(),
    });
    expect(await run("block", 7000)).toMatchObject({ status: "COMPLETED", attemptCount: 1 });
  });

  it("that runs out of memory fails only the culprit, and says why", async (test) => {
    const env = { NODE_OPTIONS: "--max-old-space-size=128" };
    const served = await serveFiles(test, { files: { "tasks.ts": SHARED }, env });
    const { run, trigger, until, finished, runner, project, options } = served;
    const token = await wait.createToken({}, options);
    const parked = await trigger("parked", token.id);
    await until(parked, isWaiting);
    const bystanders = await Promise.all([1, 2, 3, 4, 5].map(() => trigger("gated")));
    await runner.waitForOutput(/(at gate[^]*){5}/);
    expect(await run("hog")).toMatchObject({
      status: "CRASHED",
      error: { message: expect.stringContaining("out of memory") },
    });
    await project.write({ open: "" });
    await wait.completeToken(token.id, "done", options);
    for (const id of [...bystanders, parked]) expect((await finished(id)).output).toBe("done");
    expect(runner.output()).toContain("The shared process ran out of memory");
  });

  it.for(["a cancel", "maxDuration"])(
    "that is blocked is ended by %s, and its other runs go on",
    async (how, test) => {
      const { trigger, until, cancel, finished, runner, project } = await serveFiles(test, {
        files: { "tasks.ts": SHARED },
      });
      const bystander = await trigger("gated");
      await runner.waitForOutput(/at gate/);
      const id = await trigger("block", 600_000, how === "maxDuration" ? { maxDuration: 5 } : {});
      const { pid } = (await until(id, (run) => run.metadata?.pid)).metadata;
      const late = await trigger("pid");
      if (how === "a cancel") await cancel(id);
      expect((await finished(id)).status).toBe(how === "a cancel" ? "CANCELED" : "TIMED_OUT");
      await vi.waitUntil(() => !isAlive(pid), 20_000);
      await project.write({ open: "" });
      for (const other of [bystander, late]) expect((await finished(other)).status).toBe("COMPLETED");
    },
  );
});
