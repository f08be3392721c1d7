import fc from "fast-check";
import { expect, test } from "vitest";
import { selectActivity } from "../../database/activity.ts";
import { upsertRuns } from "../../database/runs.ts";
import { randomText } from "../../shared/ids.ts";
import { createEnvironment } from "../support/server.ts";
import { signIn } from "./support.ts";

const START = Date.UTC(2026, 0, 1);
const SPAN = { fromMs: START, bucketMs: 10_000, buckets: 4 };

/** Times are seconds after the start of the span. */
type Life = {
  created: number;
  due?: number;
  started?: number;
  ended?: number;
  status?: string;
  task?: string;
};

async function activityOf(sql, lives: Life[]) {
  const environmentId = `env_${randomText(12)}`;
  const at = (seconds?: number) => (seconds === undefined ? undefined : START + seconds * 1000);
  const records = lives.map(
    ({ created, due, started, ended, status = "COMPLETED_SUCCESSFULLY", task = "a" }, index) =>
      JSON.stringify({
        id: `run_${index}`,
        revision: 1,
        task,
        queue: task,
        status,
        payload: { data: "\0", type: "text/plain" },
        createdAt: at(created),
        delayUntil: at(due),
        startedAt: at(started),
        completedAt: at(ended),
      }),
  );
  await upsertRuns(sql, environmentId, records);
  return selectActivity(sql, environmentId, SPAN);
}

test.concurrent("runs count in the bucket where they ended, by outcome and by task", async () => {
  const env = await createEnvironment();
  const activity = await env.query((sql) =>
    activityOf(sql, [
      { created: -50, started: -50, ended: -1 },
      { created: -2, started: -2, ended: 0 },
      { created: 5, started: 6, ended: 10, status: "CRASHED" },
      { created: 5, started: 6, ended: 19, status: "COMPLETED_WITH_ERRORS" },
      { created: 5, ended: 39, status: "CANCELED", task: "b" },
      { created: 5, started: 6, status: "EXECUTING" },
    ]),
  );
  expect(activity).toMatchObject({ completed: [1, 0, 0, 0], failed: [0, 2, 0, 0], canceled: [0, 0, 0, 1] });
  expect([...activity.tasks]).toEqual([
    { task: "a", finished: 3, failed: 2, medianMs: 4000 },
    { task: "b", finished: 1, failed: 0, medianMs: null },
  ]);
});

test.concurrent("queue depth equals a count, second by second, of the runs that are due and not started", async () => {
  const env = await createEnvironment();
  const gap = fc.option(fc.nat(15), { nil: undefined });
  const life = fc
    .tuple(fc.integer({ min: -25, max: 39 }), gap, gap, gap)
    .map(([created, delay, wait, length]): Life => {
      const due = created + (delay ?? 0);
      const started = wait === undefined ? undefined : due + wait;
      // One that ends without starting was canceled, perhaps before it was due.
      return {
        created,
        due,
        started,
        ended: length === undefined ? undefined : (started ?? created) + length,
      };
    });
  await env.query((sql) =>
    fc.assert(
      fc.asyncProperty(fc.array(life, { minLength: 1, maxLength: 20 }), async (lives) => {
        const depthAt = (second: number) =>
          lives.filter(({ due, started, ended }) => due! <= second && second < (started ?? ended ?? Infinity))
            .length;
        const peaks = [0, 10, 20, 30].map((from) =>
          Math.max(...Array.from({ length: 11 }, (_, offset) => depthAt(from - 1 + offset))),
        );
        expect((await activityOf(sql, lives)).queueDepth).toEqual(peaks);
      }),
      { seed: 1, numRuns: 40 },
    ),
  );
});

test.concurrent("the route's span ends with the present, and a delayed run is not a backlog", async () => {
  const env = await createEnvironment();
  await env.fetch("/api/v1/tasks/a/trigger", { json: {} });
  await env.fetch("/api/v1/tasks/a/trigger", { json: { options: { delay: "1h" } } });
  // A list waits until Postgres has every run.
  await env.fetch("/api/v1/runs");
  const { call } = await signIn(env);
  const askedAt = Date.now();
  const { fromMs, bucketMs, buckets, queueDepth } = await (
    await call(`/environments/${env.environmentId}/activity?period=1h`)
  ).json();
  expect(buckets * bucketMs).toBe(3_600_000);
  expect(fromMs + buckets * bucketMs).toBeGreaterThan(askedAt);
  expect(fromMs + (buckets - 1) * bucketMs).toBeLessThanOrEqual(Date.now());
  expect(queueDepth.at(-1)).toBe(1);
});
