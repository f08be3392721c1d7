/** Generated task programs. Whatever happens to its runner, each has one right output, metadata and stream text. */
import { randomUUID } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { metadata, step, streams, task, wait } from "../../../sdk/index.ts";
import { World } from "../../simulation/world.ts";

const retry = { maxAttempts: 4, minTimeoutInMs: 1, maxTimeoutInMs: 1 };
const LEAVES = ["effect", "child", "batch", "token", "nap", "delay", "say", "say", "set", "count"];
const BRANCHING = ["all", "all", "loop", "step", "step", "deadline", "race", "fan"];
const EXTRAS = { none: () => 0, time: () => Date.now(), random: () => randomUUID() };

export const text = streams.define<{ lane: string; at: string }>({ id: "text", onRetry: "replace" });

export function generate(seed: number) {
  const world = new World(seed);
  const several = (low: number, high: number, make) => Array.from({ length: world.int(low, high) }, make);
  const list = (depth: number) => several(depth === 0 ? 3 : 1, 3, () => node(depth));
  const node = (depth: number) => {
    const kind = world.pick(world.random() < [0.7, 0.35, 0.1, 0][depth] ? BRANCHING : LEAVES);
    if (kind === "all") return { kind, branches: several(2, 3, () => list(depth + 1)) };
    if (kind === "loop") return { kind, body: list(depth + 1) };
    if (kind === "step") return { kind, body: list(depth + 1), retries: world.random() < 0.5 };
    if (kind === "deadline")
      return { kind, body: [{ kind: world.pick(["effect", "child", "token", "nap"]) }] };
    return { kind };
  };
  return { body: list(0), extra: world.pick(Object.keys(EXTRAS)), concurrency: world.pick([1, 10]) };
}

/** `probe` is told of each point that the code passes and each effect that it has, and may throw at a point. */
export function tasksOf(program, probe) {
  const child = task({
    id: "child",
    retry,
    run: ({ at }, { ctx }) => (probe.childRan(at, ctx.run.id), `child ${at}`),
  });
  const payload = (at: string) => ({ at, extra: EXTRAS[program.extra]() });
  // Never the same twice, so that a replay's calls come in another order.
  const jitter = () => delay(Math.random() * 20);

  async function watchedStep(name: string, at: string, work, options?) {
    const result = await step(
      name,
      ({ idempotencyKey }) => (probe.stepBegan(at, idempotencyKey), work()),
      options,
    );
    probe.stepReturned(at);
    return result;
  }

  /** `at` names one execution of a node, and `lane` the branch that it is in. */
  const kinds = {
    effect: (_, at, lane) => watchedStep(`effect ${lane}`, at, () => (probe.point(`${at} within`), at)),
    child: (_, at) => child.triggerAndWait(payload(at)).unwrap(),
    async batch(_, at) {
      const { runs } = await child.batchTriggerAndWait(
        [0, 1].map((n) => ({ payload: payload(`${at}#${n}`) })),
      );
      return runs.map((run: any) => run.output);
    },
    async token(_, at) {
      const token = await wait.createToken({ tags: [at] });
      probe.completeSoon(token.id, at);
      return await wait.forToken(token).unwrap();
    },
    nap: () => wait.for({ seconds: 0.01 }),
    delay: jitter,
    say: (_, at, lane) => text.append({ lane, at }),
    set: (_, at, lane) => void metadata.set(`last ${lane}`, at),
    count(_, at) {
      metadata.increment(`count ${at}`);
      return watchedStep(`count ${at}`, at, () => at);
    },
    all: ({ branches }, at, lane) =>
      Promise.all(
        branches.map(async (body, n) => {
          await jitter();
          return await play(body, `${at}b${n}`, `${lane}${at}b${n}/`);
        }),
      ),
    loop: async ({ body }, at, lane) => [
      await play(body, `${at}i0`, lane),
      await play(body, `${at}i1`, lane),
    ],
    step: ({ body, retries }, at, lane) =>
      watchedStep(`outer ${lane}`, at, () => play(body, `${at}s`, lane), retries ? { retry } : {}),
    deadline: ({ body }, at, lane) =>
      Promise.race([play(body, `${at}d`, `${lane}${at}d/`), wait.for({ hours: 1 }).then(() => "too late")]),
    /** Either may win, but the winner must be the one that the step after it saw. */
    async race(_, at) {
      const winner = await Promise.race(
        [0, 1].map((n) => step(`racer ${at} ${n}`, () => jitter().then(() => n))),
      );
      return winner === (await watchedStep(`winner ${at}`, at, () => winner));
    },
    fan: (_, at) =>
      Promise.all(
        [0, 1, 2].map(async (n) => {
          await jitter();
          return await watchedStep(`fan ${at}`, `${at}f${n}`, () => jitter().then(() => n));
        }),
      ),
  };

  async function play(body, prefix: string, lane: string) {
    const results = [];
    for (const [index, node] of body.entries()) {
      const at = `${prefix}-${index}`;
      results.push((await kinds[node.kind](node, at, lane)) ?? null);
      probe.point(`${at} after`);
    }
    return results;
  }

  return [child, task({ id: "program", retry, run: () => play(program.body, "n", "/") })];
}
