import { setTimeout as delay } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { AbortTaskRunError, runs, step, streams, task, wait } from "../../sdk/index.ts";
import { collect } from "../streams/support.ts";
import { approval, serveReplaceably } from "./client.ts";

const retry = { maxAttempts: 3, minTimeoutInMs: 1 };
const echo = task({ id: "echo", run: (payload: unknown) => payload });

/** As p-limit does it, which hides from a stack trace whose work is running. */
function limiter(concurrency: number) {
  const queue: (() => void)[] = [];
  let active = 0;
  const next = () => active < concurrency && queue.length > 0 && (active++, queue.shift()!());
  return <T>(work: () => Promise<T>) =>
    new Promise<T>((resolve, reject) => {
      queue.push(
        () =>
          void work()
            .then((value) => resolve(value), reject)
            .finally(() => (active--, next())),
      );
      next();
    });
}

describe.concurrent("steps", () => {
  it("run once through a replay and a retry, and give back an output's types", async (test) => {
    const calls: string[] = [];
    const rich = { at: new Date(5), big: 7n, set: new Set([1]), text: "x".repeat(200_000) };
    const order = task({
      id: "order",
      retry,
      run: async (_, { ctx }) => {
        const mail = await step("mail", () => (calls.push("mail"), rich));
        const nothing = await step("nothing", () => void calls.push("nothing"));
        await step("approve", approval);
        await step("charge", ({ idempotencyKey }) => {
          calls.push(idempotencyKey);
          if (ctx.attempt.number === 2) throw new Error("Declined");
        });
        return { mail, nothing };
      },
    });
    const { trigger, replay } = await serveReplaceably(test, [order]);
    const id = await trigger("order");
    expect(await replay(id)).toMatchObject({ output: { mail: rich, nothing: undefined }, attemptCount: 3 });
    expect(calls).toEqual(["mail", "nothing", expect.stringContaining(id), calls[2]]);
  });

  it("try again by themselves, keeping the steps that finished inside them and repeating their calls", async (test) => {
    const calls: string[] = [];
    const nested = task({
      id: "nested",
      run: () =>
        step(
          "outer",
          async ({ attempt }) => {
            const inner = await step("inner", () => calls.push("inner"));
            const child = await echo.triggerAndWait(attempt).unwrap();
            if (attempt === 2) await approval();
            if (attempt < 3) throw new Error("Not yet");
            return [inner, child];
          },
          { retry },
        ),
    });
    const { trigger, replay, options } = await serveReplaceably(test, [echo, nested]);
    const id = await trigger("nested");
    expect((await replay(id)).output).toEqual([1, 3]);
    expect(calls).toEqual(["inner"]);
    expect((await runs.retrieve(id, options)).relatedRuns.children).toHaveLength(3);
  });

  it("that were raced have the same winner in the next try of the step around them", async (test) => {
    const winners = [];
    const work = async ({ attempt }) => {
      const slow = step("slow", () => delay(50, "slow"));
      winners.push(await Promise.race([slow, step("fast", () => "fast")]));
      await slow;
      if (attempt === 1) throw new Error("Again");
    };
    const { run } = await serveReplaceably(test, [
      task({ id: "raced", run: () => step("outer", work, { retry }) }),
    ]);
    await run("raced");
    expect(winners).toEqual(["fast", "fast"]);
  });

  it("that a failed try left executing are not begun again by the next", async (test) => {
    let count = 0;
    const work = ({ attempt }) =>
      Promise.all([
        step("charge", async () => (count++, await echo.triggerAndWait(1).unwrap())),
        step("check", () => attempt > 1 || Promise.reject(new Error("Again"))),
      ]);
    const both = task({ id: "both", run: () => step("outer", work, { retry }) });
    const { run } = await serveReplaceably(test, [echo, both], { concurrency: 1 });
    expect([(await run("both")).output, count]).toEqual([[1, true], 1]);
  });

  it("throw a caught failure again on a replay, with its fields", async (test) => {
    let count = 0;
    const careful = task({
      id: "careful",
      run: async () => {
        const caught = await step("fails", () => {
          throw Object.assign(new TypeError(`Failure ${++count}`), { code: "E_CARD" });
        }).catch((error) => [error instanceof TypeError, error.message, error.code]);
        await approval();
        return caught;
      },
    });
    const { trigger, replay } = await serveReplaceably(test, [careful]);
    expect((await replay(await trigger("careful"))).output).toEqual([true, "Failure 1", "E_CARD"]);
  });

  const ITEMS = [0, 1, 2, 3, 4, 5];
  const shapes = {
    "a loop": async (work) => {
      const results = [];
      for (const item of ITEMS) results.push(await work(item));
      return results;
    },
    "Promise.all": (work) => Promise.all(ITEMS.map(work)),
    "branches that first sleep": (work, attempt) =>
      Promise.all(
        ITEMS.map(async (item) => (await delay(15 * (attempt === 1 ? item : 6 - item)), work(item))),
      ),
    "branches that first await a child": (work) =>
      Promise.all(ITEMS.map(async (item) => (await echo.triggerAndWait(item), work(item)))),
    "a limiter": (work) => {
      const limit = limiter(2);
      return Promise.all(ITEMS.map((item) => limit(() => work(item))));
    },
    "workers that share a list": async (work) => {
      const [left, results] = [[...ITEMS], []];
      const worker = async () => {
        for (let item; (item = left.shift()) !== undefined; ) results[item] = await work(item);
      };
      await Promise.all([worker(), worker()]);
      return results;
    },
  };

  it.for(Object.keys(shapes))("may share a name in %s, through a retry and a replay", async (shape, test) => {
    const finished: number[] = [];
    const keys = new Map<string, number>();
    const each = task({
      id: "each",
      retry,
      run: async (_, { ctx }) => {
        const work = (item: number) =>
          step("work", async ({ idempotencyKey }) => {
            if ((keys.get(idempotencyKey) ?? item) !== item) throw new AbortTaskRunError("Another's key");
            keys.set(idempotencyKey, item);
            await delay(10 + ((item * 37) % 50));
            if (item === 2 && ctx.attempt.number === 1) throw new Error("Once");
            finished.push(item);
            return item;
          });
        const results = await shapes[shape](work, ctx.attempt.number);
        await approval();
        return results;
      },
    });
    const { trigger, replay } = await serveReplaceably(test, [echo, each]);
    expect(await replay(await trigger("each"))).toMatchObject({ output: ITEMS, attemptCount: 3 });
    expect(finished.toSorted((a, b) => a - b)).toEqual(ITEMS);
    expect(keys.size).toBe(ITEMS.length);
  });

  it("fail the run when nothing can say which of one name is whose", async (test) => {
    const muddled = task({
      id: "muddled",
      run: async () => {
        const limit = limiter(3);
        const work = (item: number) => delay(5 * item).then(() => step("work", () => delay(100, item)));
        await Promise.all([0, 1, 2].map((item) => limit(() => work(item))));
        await approval();
      },
    });
    const { trigger, replay } = await serveReplaceably(test, [muddled]);
    const { error } = await replay(await trigger("muddled"));
    expect(error).toMatchObject({
      name: "ReplayDivergedError",
      message: expect.stringContaining("name of its own"),
    });
  });

  it("keep the run executing while one runs beside a wait", async (test) => {
    const release = Promise.withResolvers<void>();
    const both = task({
      id: "both",
      run: () => Promise.all([step("slow", () => release.promise), approval()]),
    });
    const { trigger, until, openToken, complete, finished } = await serveReplaceably(test, [both]);
    const id = await trigger("both");
    expect((await until(id, (run) => run.metadata?.token)).status).toBe("EXECUTING");
    release.resolve();
    await complete(await openToken(id));
    expect((await finished(id)).status).toBe("COMPLETED");
  });

  it("leave a stream as an undisturbed run would", async (test) => {
    const text = streams.define<string>({ id: "text", onRetry: "replace" });
    const writing = task({
      id: "writing",
      retry,
      onStart: () => text.append("start"),
      run: async (_, { ctx }) => {
        await text.append("A");
        await step("b", () => step("inner", () => void text.append("B")));
        await text.append("C");
        const flaky = async ({ attempt }) => {
          await text.append(`D${attempt}`);
          if (attempt === 1) throw new Error("Again");
        };
        await step("d", flaky, { retry });
        await step("e", async () => {
          await text.append("E");
          if (ctx.attempt.number === 1) throw new Error("Retry");
        });
        await approval();
        await text.append("F");
      },
    });
    const { trigger, replay, options } = await serveReplaceably(test, [writing]);
    const id = await trigger("writing");
    await replay(id);
    const chunks = await collect(await text.read(id, { requestOptions: options }));
    expect(chunks.join(" ")).toBe("start A B C D2 E F");
  });

  it("refuse a bad name, and a call outside a run", async (test) => {
    expect(() => step("alone", () => 1)).toThrow("inside a task's run");
    const bad = task({ id: "bad", run: (name: string) => step(name, () => wait.for({ seconds: 0 })) });
    const { run } = await serveReplaceably(test, [bad]);
    for (const name of ["", "a\0b", "x".repeat(257)]) {
      expect((await run("bad", name)).error.message).toContain("name must be text");
    }
    expect((await run("bad", "a #1\n'é")).status).toBe("COMPLETED");
  });
});
