import { batch, idempotencyKeys, task, wait } from "@trigger.dev/sdk";
import { note } from "../probe.ts";

export const double = task({
  id: "double",
  retry: { maxAttempts: 1 },
  run: async (value: number) => {
    if (value < 0) throw new RangeError(`${value} is negative`);
    return value * 2;
  },
});

export const shout = task({ id: "shout", run: async (text: string) => text.toUpperCase() });

type Result = { ok: true; output: unknown } | { ok: false; error: unknown };
const outcome = (result: Result) => (result.ok ? result.output : (result.error as Error).message);

export const parent = task({
  id: "wait-child",
  run: async () => ({
    succeeded: outcome(await double.triggerAndWait(2)),
    failed: outcome(await double.triggerAndWait(-1)),
    unwrapped: await double.triggerAndWait(3).unwrap(),
    thrown: await double
      .triggerAndWait(-2)
      .unwrap()
      .catch((error: Error) => error.name),
  }),
});

export const batchParent = task({
  id: "wait-batch",
  run: async () => {
    const same = await double.batchTriggerAndWait([1, -1, 3].map((payload) => ({ payload })));
    const mixed = await batch.triggerByTaskAndWait([
      { task: shout, payload: "hey" },
      { task: double, payload: 4 },
    ]);
    return { same: same.runs.map(outcome), mixed: mixed.runs.map(outcome) };
  },
});

export const cachingParent = task({
  id: "wait-cached",
  run: async (_: void, { ctx }) => {
    const idempotencyKey = await idempotencyKeys.create("only-child");
    const child = await double.triggerAndWait(5, { idempotencyKey });
    await note(ctx.run.id, child.id);
    if (ctx.attempt.number === 1) throw new Error("again");
    const { runs } = await double.batchTriggerAndWait([
      { payload: 6, options: { idempotencyKey } },
      { payload: 7 },
      { payload: 8, options: { idempotencyKey } },
    ]);
    return runs.map((run) => ({ cached: run.id === child.id, output: outcome(run) }));
  },
});

export const sleeper = task({
  id: "wait-duration",
  // The official SDK sleeps in its own process for up to five seconds, and on the server beyond.
  maxDuration: 5,
  run: async () => {
    const startedAt = Date.now();
    await wait.until({ date: new Date(startedAt - 1000) });
    await wait.for({ seconds: 6 });
    return Date.now() - startedAt;
  },
});

export const approver = task({
  id: "wait-token",
  run: async (timeout: string, { ctx }) => {
    const token = await wait.createToken({ timeout });
    await note(ctx.run.id, { id: token.id, url: token.url });
    const result = await wait.forToken(token);
    return result.ok ? result.output : result.error.name;
  },
});

export const waitsForApprover = task({
  id: "wait-for-approver",
  run: async (key: string) => {
    const result = await relay.triggerAndWait(key);
    return result.ok;
  },
});

export const relay = task({
  id: "wait-relay",
  run: async (key: string, { ctx }) => {
    await note(key, ctx.run.id);
    await wait.forToken(await wait.createToken());
  },
});
