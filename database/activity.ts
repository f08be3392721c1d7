import { runState } from "../shared/api-objects.ts";
import type { Activity, ActivitySpan, TaskActivity } from "../shared/dashboard.ts";
import { SECOND } from "../shared/durations.ts";
import { MAX_ACTIVITY_TASKS } from "../shared/limits.ts";
import type { RunStatus } from "../shared/run.ts";
import type { Database } from "./connect.ts";
import { selectUsage } from "./usage.ts";

type Outcomes = Pick<Activity, "completed" | "failed" | "canceled">;

async function selectOutcomes(sql: Database, environmentId: string, span: ActivitySpan): Promise<Outcomes> {
  const from = span.fromMs / SECOND;
  const rows = await sql<{ bucket: number; status: RunStatus; runs: number }[]>`
    SELECT floor((date_part('epoch', completed_at) - ${from}) / ${span.bucketMs / SECOND})::int AS bucket,
      status, count(*)::int AS runs
    FROM runs
    WHERE environment_id = ${environmentId} AND completed_at >= to_timestamp(${from})
    GROUP BY 1, 2`;
  const series = (is: "isSuccess" | "isFailed" | "isCancelled"): number[] => {
    const matching = rows.filter(({ status }) => runState(status)[is]);
    return Array.from({ length: span.buckets }, (_, bucket) =>
      matching.reduce((sum, row) => sum + (row.bucket === bucket ? row.runs : 0), 0),
    );
  };
  return { completed: series("isSuccess"), failed: series("isFailed"), canceled: series("isCancelled") };
}

/**
 * Nothing samples the queue: each run adds one when it is due and takes one away when it first starts or
 * ends. Summing by the second rather than by the bucket keeps a burst that drained within one bucket.
 */
async function selectQueueDepth(sql: Database, environmentId: string, span: ActivitySpan): Promise<number[]> {
  const from = span.fromMs / SECOND;
  const rows = await sql<{ bucket: number; peak: number; change: number }[]>`
    WITH seconds AS (
      SELECT greatest(floor(date_part('epoch', at) - ${from}), -1) AS second, sum(change) AS change
      FROM runs, LATERAL (VALUES (due_at, 1), (coalesce(started_at, completed_at), -1)) AS moves (at, change)
      WHERE environment_id = ${environmentId}
        AND (completed_at >= to_timestamp(${from}) OR completed_at IS NULL)
        AND due_at <= coalesce(started_at, completed_at, now())
        AND at IS NOT NULL
      GROUP BY 1
    ), depths AS (
      SELECT second, change, sum(change) OVER (ORDER BY second) AS depth FROM seconds
    )
    SELECT floor(second / ${span.bucketMs / SECOND})::int AS bucket, max(depth)::int AS peak,
      sum(change)::int AS change
    FROM depths GROUP BY 1`;
  const byBucket = new Map(rows.map((row) => [row.bucket, row]));
  let opening = byBucket.get(-1)?.change ?? 0;
  return Array.from({ length: span.buckets }, (_, bucket) => {
    const { peak = 0, change = 0 } = byBucket.get(bucket) ?? {};
    const deepest = Math.max(opening, peak);
    opening += change;
    return deepest;
  });
}

async function selectBusiestTasks(
  sql: Database,
  environmentId: string,
  span: ActivitySpan,
): Promise<TaskActivity[]> {
  return sql<TaskActivity[]>`
    SELECT task, count(*)::int AS finished,
      count(*) FILTER (WHERE status NOT IN ('COMPLETED_SUCCESSFULLY', 'CANCELED'))::int AS failed,
      percentile_cont(0.5) WITHIN GROUP (ORDER BY date_part('epoch', completed_at - started_at) * 1000)
        AS "medianMs"
    FROM runs
    WHERE environment_id = ${environmentId} AND completed_at >= to_timestamp(${span.fromMs / SECOND})
    GROUP BY task ORDER BY finished DESC, task LIMIT ${MAX_ACTIVITY_TASKS}`;
}

export async function selectActivity(
  sql: Database,
  environmentId: string,
  span: ActivitySpan,
): Promise<Activity> {
  const [outcomes, queueDepth, tasks, usage] = await Promise.all([
    selectOutcomes(sql, environmentId, span),
    selectQueueDepth(sql, environmentId, span),
    selectBusiestTasks(sql, environmentId, span),
    selectUsage(sql, environmentId, span.fromMs),
  ]);
  return { ...span, ...outcomes, queueDepth, tasks, usage };
}
