import { once } from "node:events";
import { describe, expect, it } from "vitest";
import { metadata, runs, task, tasks, WaitpointTimeoutError, wait } from "../../sdk/index.ts";
import { runTasks } from "../support/runner.ts";
import { isWaiting, serveTasks } from "./client.ts";

const echo = task({ id: "echo", run: (payload: unknown) => payload });

describe.concurrent("waits on a runner", () => {
  it("holds no slot while waiting, even for several children and a batch at once", async (test) => {
    const waits: string[] = [];
    const fanOut = task({
      id: "fan-out",
      onWait: ({ wait }) => waits.push(`wait ${wait.type}`),
      onResume: ({ wait }) => waits.push(`resume ${wait.type}`),
      run: async () => {
        const singles = await Promise.all([1, 2].map((n) => echo.triggerAndWait(n).unwrap()));
        const own = await echo.batchTriggerAndWait([{ payload: 3 }, { payload: 4 }]);
        const byId = await tasks.batchTriggerAndWait("echo", [{ payload: 5 }]);
        return [...singles, ...[...own.runs, ...byId.runs].map((result) => result.ok && result.output)];
      },
    });
    const { run } = await serveTasks(test, [echo, fanOut], { concurrency: 1 });
    expect((await run("fan-out")).output).toEqual([1, 2, 3, 4, 5]);
    expect(waits.slice(0, 6)).toEqual([
      "wait task",
      "wait task",
      "resume task",
      "resume task",
      "wait batch",
      "resume batch",
    ]);
  });

  it("waits for tokens, their time-outs and long durations, none of which count towards maxDuration", async (test) => {
    const patient = task({
      id: "patient",
      maxDuration: 5,
      run: async () => {
        const token = await wait.createToken();
        metadata.set("token", token.id);
        const answer = await wait.forToken(token).unwrap();
        const late = await wait.forToken(await wait.createToken({ timeout: new Date(Date.now() + 50) }));
        await wait.for({ seconds: 5.2 });
        return [answer, !late.ok && late.error instanceof WaitpointTimeoutError];
      },
    });
    const { trigger, until, finished, options } = await serveTasks(test, [patient]);
    const id = await trigger("patient");
    const { metadata: seen } = await until(id, (run) => run.metadata?.token);
    await wait.completeToken(seen.token, { approved: true }, options);
    expect(await finished(id)).toMatchObject({ output: [{ approved: true }, true], attemptCount: 1 });
  });

  it("cancels an executing run through its signal, and a waiting one without waking it", async (test) => {
    const calls: string[] = [];
    const listening = task({
      id: "listening",
      onCancel: async ({ runPromise }) => calls.push(`cancelled with ${String(await runPromise)}`),
      run: async (_, { signal }) => {
        calls.push("listening");
        await once(signal, "abort");
        return "partial";
      },
    });
    const sleeping = task({
      id: "sleeping",
      onCancel: () => calls.push("cancelled asleep"),
      onFailure: () => calls.push("failed"),
      run: () => wait.for({ hours: 1 }).finally(() => calls.push("woke")),
    });
    const { trigger, until, cancel, runner } = await serveTasks(test, [listening, sleeping]);
    for (const [name, isReady] of [
      ["listening", () => calls.length > 0],
      ["sleeping", isWaiting],
    ] as const) {
      const id = await trigger(name);
      await until(id, isReady);
      await cancel(id);
      await runner.waitForEvent((event) => event.type === "finished" && event.start.id === id);
    }
    expect(calls).toEqual(["listening", "cancelled with partial", "cancelled asleep"]);
  });

  it("replays a waiting run on another runner, with the results that it had already got", async (test) => {
    const passes: unknown[] = [];
    const random = task({ id: "random", run: () => Math.random() });
    const long = task({
      id: "long",
      run: async () => {
        const children = await Promise.all([random.triggerAndWait(), random.triggerAndWait()]);
        const fired = await random.trigger();
        const batch = await random.batchTriggerAndWait([{ payload: undefined }]);
        const token = await wait.createToken();
        passes.push([children, fired.id, batch, token.id]);
        metadata.set("token", token.id);
        return wait.forToken(token).unwrap();
      },
    });
    const { environment, runner, trigger, until, finished, retrieve, options } = await serveTasks(test, [
      random,
      long,
    ]);
    const id = await trigger("long");
    const { metadata: seen } = await until(id, (run) => isWaiting(run) && run.metadata?.token);
    await runner.drain();
    expect((await retrieve(id)).status).toBe("WAITING");
    const next = await runTasks(environment, [random, long]);
    test.onTestFinished(() => next.stop());
    await wait.completeToken(seen.token, "go", options);
    expect(await finished(id)).toMatchObject({ status: "COMPLETED", output: "go", attemptCount: 2 });
    expect(passes).toEqual([passes[0], passes[0]]);
    expect((await runs.list({ taskIdentifier: "random" }, options)).data).toHaveLength(4);
  });

  it("returns from a first wait that was over before it began", async (test) => {
    const early = task({
      id: "early",
      run: async () => {
        const token = await wait.createToken();
        await wait.completeToken(token, "done");
        return wait.forToken(token).unwrap();
      },
    });
    expect((await (await serveTasks(test, [early])).run("early")).output).toBe("done");
  });

  it("hands back a run that begins to wait while its runner drains", async (test) => {
    const [started, draining] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
    const late = task({
      id: "late",
      run: async () => {
        started.resolve();
        await draining.promise;
        await metadata.set("before", "wait").flush();
        await wait.for({ days: 1 });
      },
    });
    const { runner, trigger, retrieve } = await serveTasks(test, [late]);
    const id = await trigger("late");
    await started.promise;
    const drained = runner.drain();
    draining.resolve();
    await drained;
    expect(await retrieve(id)).toMatchObject({ status: "WAITING", metadata: { before: "wait" } });
  });
});
