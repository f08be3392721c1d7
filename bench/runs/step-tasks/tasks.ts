import { step, task } from "../../../sdk/index.ts";

export interface StepWork {
  count: number;
  branches: number;
  replays: number;
}

export interface StepTimes {
  recordMs: number;
  replayMs: number[];
}

/** By run, how long each attempt took. */
const attemptMs = new Map<string, number[]>();

/** Each retry is given every step back. An attempt is timed from before it fetches its journal. */
export const steps = task({
  id: "steps",
  retry: { maxAttempts: 10, minTimeoutInMs: 1, maxTimeoutInMs: 1 },
  run: async ({ count, branches, replays }: StepWork, { ctx }): Promise<StepTimes> => {
    await Promise.all(
      Array.from({ length: branches }, async (_, branch) => {
        for (let index = 0; index < count / branches; index++) await step(`step ${branch}`, () => index);
      }),
    );
    const times = [...(attemptMs.get(ctx.run.id) ?? []), Date.now() - ctx.attempt.startedAt.getTime()];
    attemptMs.set(ctx.run.id, times);
    const [recordMs = 0, ...replayMs] = times;
    if (replayMs.length < replays) throw new Error("Once more");
    return { recordMs, replayMs };
  },
});
