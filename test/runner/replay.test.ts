import { randomUUID } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { metadata, runs, step, streams, task, usage, wait } from "../../sdk/index.ts";
import { approval, isWaiting, serveReplaceably } from "./client.ts";

const a = task({ id: "a", run: ({ n }) => `a${n}` });
const b = task({ id: "b", run: ({ n }) => `b${n}` });
const EIGHT = [0, 1, 2, 3, 4, 5, 6, 7];

const childCount = async (id: string, options) =>
  (await runs.retrieve(id, options)).relatedRuns.children.length;

describe.concurrent("a replay gives each call its own result", () => {
  it.for([
    ["nothing else", () => ({})],
    ["the time", () => ({ at: Date.now(), date: new Date() })],
    ["a random id", () => ({ id: randomUUID() })],
  ] as const)("when branches come in another order, with %s in their payloads", async ([, extra], test) => {
    const parent = task({
      id: "parent",
      run: async (_, { ctx }) => {
        const results = await Promise.all(
          EIGHT.map(async (n) => {
            const first = await a.triggerAndWait({ n, ...extra() }).unwrap();
            await delay(40 * (ctx.attempt.number === 1 ? n : 8 - n));
            return first + (await b.triggerAndWait({ n, ...extra() }).unwrap());
          }),
        );
        await approval();
        return results;
      },
    });
    const { trigger, replay, options } = await serveReplaceably(test, [a, b, parent]);
    const id = await trigger("parent");
    expect(await replay(id)).toMatchObject({ output: EIGHT.map((n) => `a${n}b${n}`), attemptCount: 2 });
    expect(await childCount(id, options)).toBe(16);
  });

  it("by its branch, when the arguments are all alike", async (test) => {
    const made: string[][] = [[], []];
    const parent = task({
      id: "parent",
      run: async (_, { ctx }) => {
        const { number } = ctx.attempt;
        await Promise.all(
          EIGHT.map(async (n) => {
            await delay(20 * (number === 1 ? n : 8 - n));
            made[number - 1][n] = (await wait.createToken()).id;
          }),
        );
        await approval();
      },
    });
    const { trigger, replay } = await serveReplaceably(test, [parent]);
    await replay(await trigger("parent"));
    expect(new Set(made[0]).size).toBe(8);
    expect(made[1]).toEqual(made[0]);
  });

  it("by its order, when the order is fixed and the arguments never the same", async (test) => {
    const ids: string[][] = [[], []];
    const parent = task({
      id: "parent",
      run: async (_, { ctx }) => {
        const made = ids[ctx.attempt.number - 1];
        for (const n of [0, 1, 2]) made.push((await a.triggerAndWait({ n: Date.now() + n })).id);
        for (let n = 0; n < 3; n++) made.push((await a.trigger({ n: Math.random() })).id);
        const together = await Promise.all(EIGHT.map(() => b.triggerAndWait({ n: randomUUID() })));
        made.push(...together.map(({ id }) => id));
        await approval();
      },
    });
    const { trigger, replay } = await serveReplaceably(test, [a, b, parent]);
    expect((await replay(await trigger("parent"))).status).toBe("COMPLETED");
    expect(new Set(ids[0]).size).toBe(14);
    expect(ids[1]).toEqual(ids[0]);
  });

  it("when the code leaves out calls that it has no more need of", async (test) => {
    const parent = task({
      id: "parent",
      run: async (_, { ctx }) => {
        if (ctx.attempt.number === 1) await a.triggerAndWait({ n: 1 });
        if (ctx.attempt.number === 1) await wait.for({ seconds: 0.01 });
        const second = await a.triggerAndWait({ n: 2 }).unwrap();
        await approval();
        return second;
      },
    });
    const { trigger, replay } = await serveReplaceably(test, [a, parent]);
    expect((await replay(await trigger("parent"))).output).toBe("a2");
  });
});

describe.concurrent("a replay that has diverged", () => {
  const calling = (numbers: number[], hooks = {}) =>
    task({
      id: "parent",
      retry: { maxAttempts: 3, minTimeoutInMs: 1 },
      ...hooks,
      run: async () => {
        const results = [];
        for (const n of numbers) results.push(await a.triggerAndWait({ n }).catch(() => "swallowed"));
        await approval();
        return results;
      },
    });

  it.for([
    ["a call was put before the others", [99, 1, 2], "went to another call"],
    ["one call took the place of two", [99], "fewer times"],
  ] as const)("fails without a retry when %s", async ([, numbers, cause], test) => {
    const { trigger, replay, finished } = await serveReplaceably(test, [a, calling([1, 2])]);
    let notice: string;
    const onFailure = async () => void (notice = (await b.trigger({ n: 0 })).id);
    const run = await replay(await trigger("parent"), [a, b, calling([...numbers], { onFailure })]);
    expect(run).toMatchObject({ status: "FAILED", attemptCount: 2, error: { name: "ReplayDivergedError" } });
    expect(run.error.message).toMatch(new RegExp(`trigger of "a".*${cause}.*step\\(\\)`));
    expect((await finished(notice)).output).toBe("b0");
  });
});

describe.concurrent("overlapping waits", () => {
  const racing = (after: (winner: string) => unknown, options = {}) =>
    task({
      id: "racing",
      ...options,
      run: async ({ seconds }) => {
        const token = await wait.createToken();
        metadata.set("token", token.id);
        const winner = await Promise.race([
          wait.forToken(token).then(() => "approved"),
          (async () => (await wait.for({ seconds }), "timed out"))(),
        ]);
        await after(winner);
        return winner;
      },
    });

  it("end one by one, and the run executes again while the loser is still open", async (test) => {
    const release = Promise.withResolvers<void>();
    const { trigger, openToken, complete, until, finished } = await serveReplaceably(test, [
      racing(async () => {
        await metadata.set("hasWon", true).flush();
        await release.promise;
      }),
    ]);
    const id = await trigger("racing", { seconds: 3600 });
    await complete(await openToken(id));
    expect((await until(id, (run) => run.metadata.hasWon)).status).toBe("EXECUTING");
    release.resolve();
    expect((await finished(id)).output).toBe("approved");
  });

  it("leave the winner's code under maxDuration", async (test) => {
    const { trigger, openToken, complete, finished } = await serveReplaceably(test, [
      racing(() => new Promise(() => {}), { maxDuration: 1 }),
    ]);
    const id = await trigger("racing", { seconds: 3600 });
    await complete(await openToken(id));
    expect((await finished(id)).status).toBe("TIMED_OUT");
  });

  it("replay with the same winner, though the loser has ended since", async (test) => {
    let first: string;
    const { trigger, until, complete, replaceRunner, finished } = await serveReplaceably(test, [
      racing(async () => {
        first ??= metadata.get("token") as string;
        await approval();
      }),
    ]);
    const id = await trigger("racing", { seconds: 0.05 });
    const { metadata: seen } = await until(
      id,
      (run) => first && run.metadata?.token !== first && isWaiting(run),
    );
    await replaceRunner(undefined, () => complete(first).then(() => complete(seen.token)));
    expect(await finished(id)).toMatchObject({ output: "timed out", attemptCount: 2 });
  });

  it("go to the one that ended first while the run had no runner", async (test) => {
    const two = task({
      id: "two",
      run: async () => {
        const tokens = [await wait.createToken(), await wait.createToken()];
        metadata.set("token", tokens);
        return Promise.race(tokens.map((token) => wait.forToken(token).unwrap()));
      },
    });
    const { trigger, openToken, complete, replaceRunner, finished } = await serveReplaceably(test, [two]);
    const id = await trigger("two");
    const [first, second] = (await openToken(id)) as any;
    await replaceRunner(undefined, () => complete(second, 2).then(() => complete(first, 1)));
    expect((await finished(id)).output).toBe(2);
  });

  it("leave a run executing whose time-out lost before the engine had heard of it", async (test) => {
    const release = Promise.withResolvers<void>();
    const quick = task({
      id: "quick",
      run: async () => {
        await Promise.race([wait.for({ seconds: 0 }), wait.for({ hours: 1 })]);
        await delay(300);
        metadata.set("hasWon", true);
        await release.promise;
      },
    });
    const { trigger, until } = await serveReplaceably(test, [quick]);
    expect((await until(await trigger("quick"), (run) => run.metadata?.hasWon)).status).toBe("EXECUTING");
    release.resolve();
  });

  it("give the slot up on a retry of an attempt that had waited", async (test) => {
    const parent = task({
      id: "parent",
      retry: { maxAttempts: 2, minTimeoutInMs: 1 },
      run: async (_, { ctx }) => {
        const output = await a.triggerAndWait({ n: ctx.attempt.number }).unwrap();
        if (ctx.attempt.number === 1) throw new Error("Again");
        return output;
      },
    });
    const { run } = await serveReplaceably(test, [a, parent], { concurrency: 1 });
    expect((await run("parent")).output).toBe("a2");
  });

  it("give the slot up again when the code goes back to the loser", async (test) => {
    const parent = task({
      id: "parent",
      run: async () => {
        const children = [a.triggerAndWait({ n: 1 }), b.triggerAndWait({ n: 2 })];
        await Promise.race(children);
        await delay(20);
        return [await children[0].unwrap(), await children[1].unwrap()];
      },
    });
    const { run } = await serveReplaceably(test, [a, b, parent], { concurrency: 1 });
    expect((await run("parent")).output).toEqual(["a1", "b2"]);
  });

  it("do not hold up a branch whose work was cut off with its runner", async (test) => {
    const parent = task({
      id: "parent",
      run: async (_, { ctx }) => {
        const token = await wait.createToken();
        const answer = async () => {
          if (ctx.attempt.number === 1) await new Promise(() => {});
          await wait.completeToken(token, "answered");
        };
        return (await Promise.all([wait.forToken(token).unwrap(), answer()]))[0];
      },
    });
    const { trigger, until, replaceRunner, finished } = await serveReplaceably(test, [parent]);
    const id = await trigger("parent");
    await until(id, isWaiting);
    await replaceRunner();
    expect((await finished(id)).output).toBe("answered");
  });

  it("let work that is not recorded beat a time-out again", async (test) => {
    const parent = task({
      id: "parent",
      run: async () => {
        const winner = await Promise.race([
          delay(50, "work"),
          wait.for({ seconds: 0.3 }).then(() => "time-out"),
        ]);
        await delay(500);
        await approval();
        return winner;
      },
    });
    const { trigger, replay } = await serveReplaceably(test, [parent]);
    expect((await replay(await trigger("parent"))).output).toBe("work");
  });

  it("keep an input that came too late from being taken on a replay", async (test) => {
    const answers = streams.input<string>({ id: "answers" });
    const parent = task({
      id: "parent",
      run: async () => {
        const { ok } = await answers.once({ timeoutMs: 200 });
        await approval();
        return ok;
      },
    });
    const { trigger, openToken, replay, options } = await serveReplaceably(test, [parent]);
    const id = await trigger("parent");
    await openToken(id);
    await answers.send(id, "late", { requestOptions: options });
    expect((await replay(id)).output).toBe(false);
  });
});

describe.concurrent("a replay is not a second execution", () => {
  it("applies no metadata change twice, here or on the parent", async (test) => {
    const seen = [];
    const child = task({
      id: "child",
      run: async () => {
        metadata.set("phase", "begun").increment("count").append("log", Date.now());
        metadata.parent.increment("children");
        await step("inside", () => void metadata.increment("count"));
        seen.push(metadata.get("phase"));
        metadata.set("phase", "waiting");
        await approval();
        metadata.increment("count").append("log", "done");
      },
    });
    const parent = task({ id: "parent", run: async () => (await child.trigger()).id });
    const { run, replay, retrieve } = await serveReplaceably(test, [parent, child]);
    const { id, output } = await run("parent");
    expect((await replay(output)).metadata).toMatchObject({
      phase: "waiting",
      count: 3,
      log: [expect.any(Number), "done"],
    });
    expect((await retrieve(id)).metadata).toEqual({ children: 1 });
    expect(seen).toEqual(["begun", "begun"]);
  });

  it("takes none of the run's time", async (test) => {
    const slow = task({
      id: "slow",
      maxDuration: 3,
      run: async () => {
        await delay(1700);
        await approval();
        return usage.getCurrent().compute.total.durationMs;
      },
    });
    const { trigger, replay } = await serveReplaceably(test, [slow]);
    const run = await replay(await trigger("slow"));
    expect(run.status).toBe("COMPLETED");
    expect(Math.max(run.output, run.durationMs)).toBeLessThan(3400);
  });
});
