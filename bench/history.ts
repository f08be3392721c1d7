// Lists and error groups over a long history, through the API.
import { withPostgres } from "../cli/database.ts";
import { HOUR } from "../shared/durations.ts";
import { startServer } from "../test/support/server.ts";
import { elapsedMs, median } from "./support/measure.ts";
import type { Suite } from "./support/suite.ts";

const TARGET_MS = 300;
const ROUNDS = 5;

/**
 * Thirty days of runs, of 20 tasks and 30 versions, in batches of 5,000. One in ten failed: half of those in
 * one group, and the rest in 199 others. $1 is the environment and $2 the number of runs.
 */
const SEED = `
  WITH made AS (
    SELECT n, 'run_' || lpad(n::text, 20, '0') AS id, 'task-' || n / 10 % 20 AS task,
      'v' || n * 30 / $2::int AS version, 'batch_' || n / 5000 AS batch,
      now() - interval '30 days' * (1 - n::float8 / $2::int) AS at,
      CASE WHEN n % 10 = 0 THEN 'COMPLETED_WITH_ERRORS' ELSE 'COMPLETED_SUCCESSFULLY' END AS status
    FROM generate_series(1, $2::int) AS n
  ), failures AS (
    INSERT INTO run_failures (
      environment_id, run_id, group_id, failed_at, task, version, batch_id, type, pattern, search_text
    )
    SELECT $1::text, id, 'error_' || CASE WHEN n % 20 = 0 THEN 0 ELSE 1 + n % 199 END, at, task, version, batch,
      'Error', 'Order * was declined by the bank', 'error: order ' || n || ' was declined by the bank'
    FROM made WHERE n % 10 = 0
  )
  INSERT INTO runs (
    environment_id, id, revision, task, status, queue, version, batch_id, is_test, created_at, due_at,
    started_at, completed_at, record
  )
  SELECT $1::text, id, n, task, status, 'task/' || task, version, batch, false, at, at, at, at, json_build_object(
    'id', id, 'task', task, 'status', status, 'createdAt', 0, 'updatedAt', 0, 'durationMs', 1,
    'payload', json_build_object('type', 'text/plain', 'data', repeat('x', 300))
  )
  FROM made`;

const EVER = "filter[createdAt][from]=0";

export const suite: Suite = async (bench) => {
  const size = bench.quick ? 20_000 : 1_000_000;
  const server = await startServer();
  bench.defer(() => server.stop());
  const environment = await server.createEnvironment({ slug: "prod" });
  await withPostgres(server.databaseUrl, async (sql) => {
    await sql.unsafe(SEED, [environment.environmentId, size]);
    // As autovacuum would have done while the history grew.
    await sql`VACUUM ANALYZE runs, run_failures`;
  });

  const oldDay = `filter[createdAt][from]=${Date.now() - 600 * HOUR}&filter[createdAt][to]=${Date.now() - 576 * HOUR}`;
  const requests = {
    "The newest runs": `/runs?${EVER}`,
    "Failed runs of a task": `/runs?${EVER}&filter[status]=FAILED&filter[taskIdentifier]=task-3`,
    "Runs of a day, 25 days ago": `/runs?${oldDay}`,
    "Runs of the largest error group": `/runs?${EVER}&filter[error]=error_0`,
    "Runs by error text that only the oldest has": `/runs?${EVER}&filter[errorText]=order 10 was`,
    "Runs of the oldest version": `/runs?${EVER}&filter[version]=v0`,
    "Runs of a queue that has none": `/runs?${EVER}&filter[queue]=none`,
    "Count of all runs": `/runs/count?${EVER}`,
    "Count of failed runs": `/runs/count?${EVER}&filter[status]=FAILED`,
    "Count of the largest error group": `/runs/count?${EVER}&filter[error]=error_0`,
    "Count by error text that every failure has": `/runs/count?${EVER}&filter[errorText]=declined`,
    "Error groups of the last 24 hours": "/errors?filter[finishedAt][period]=24h",
    "Error groups of all time": "/errors",
    "Error groups of a batch": "/errors?filter[batch]=batch_1",
    "The largest error group": "/errors/error_0",
  };
  const ask = async (path: string): Promise<void> => {
    const response = await environment.fetch(`/api/v1${path}`);
    const text = await response.text();
    if (!response.ok) throw new Error(`${path}: ${text}`);
  };
  for (const [work, path] of Object.entries(requests)) {
    await bench.measure(work, async () => ({
      unit: "ms",
      better: "lower",
      tideway: await median(ROUNDS, () => elapsedMs(() => ask(path))),
      targets: [{ value: TARGET_MS }],
    }));
  }
  bench.note(`The history suite has ${size.toLocaleString("en-US")} runs in Postgres.`);
};
