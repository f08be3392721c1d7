/** Keeps `run_failures`, which has a row for each run that ended badly. */
import { runState, summarizeError } from "../shared/api-objects.ts";
import { errorGroupOf, failureOf } from "../shared/error-group.ts";
import { Failure } from "../shared/failure.ts";
import {
  FAILURE_SWEEP_INTERVAL_MS,
  FAILURES_PER_SWEEP_STEP,
  MAX_FAILURE_SWEEP_MS,
  MAX_SEARCHED_ERROR_LENGTH,
} from "../shared/limits.ts";
import { PUBLIC_STATUS, type Run, type RunError, type RunStatus } from "../shared/run.ts";
import { toStorableText } from "../shared/text.ts";
import type { Database } from "./connect.ts";
import { allOf, type Condition, isAnyOf, isIn, type Period, type Range, selectPage } from "./pages.ts";

const FAILED_STATUSES = (Object.keys(PUBLIC_STATUS) as RunStatus[]).filter(
  (status) => runState(status).isFailed,
);

function searchTextOf(error: RunError): string {
  const summary = summarizeError(error);
  const lines = [summary, ...(summary.causes ?? [])].map(
    ({ name, message }) => `${name || "Error"}: ${message}`,
  );
  return toStorableText(lines.join("\n").slice(0, MAX_SEARCHED_ERROR_LENGTH).toLowerCase());
}

function hasErrorText(sql: Database, text: string | undefined): Condition | undefined {
  if (text === undefined) return undefined;
  const literal = toStorableText(text.toLowerCase()).replace(/[\\%_]/g, "\\$&");
  return sql`search_text LIKE ${`%${literal}%`}`;
}

export interface FailureFilter {
  errorGroupIds?: string[];
  errorText?: string;
  tasks?: string[];
  versions?: string[];
  batchIds?: string[];
  finished?: Period;
}

export function matchingFailures(sql: Database, environmentId: string, filter: FailureFilter): Condition {
  return allOf(sql, environmentId, [
    isAnyOf(sql, "group_id", filter.errorGroupIds),
    isAnyOf(sql, "task", filter.tasks),
    isAnyOf(sql, "version", filter.versions),
    isAnyOf(sql, "batch_id", filter.batchIds),
    hasErrorText(sql, filter.errorText),
    ...isIn(sql, "failed_at", filter.finished ?? {}),
  ]);
}

/** The statement that adds those of the runs that failed, if any did. A run's ending never changes. */
export function insertionOfFailures(
  sql: Database,
  environmentId: string,
  runs: Run[],
): Condition | undefined {
  const rows = runs.flatMap((run) => {
    const error = failureOf(run);
    if (!error) return [];
    const { id, task, version, batchId, completedAt = run.updatedAt } = run;
    const { id: groupId, type, pattern } = errorGroupOf(error);
    return { id, groupId, completedAt, task, version, batchId, type, pattern, text: searchTextOf(error) };
  });
  if (rows.length === 0) return undefined;
  return sql`
    INSERT INTO run_failures (
      environment_id, run_id, group_id, failed_at, task, version, batch_id, type, pattern, search_text
    )
    SELECT ${environmentId}, id, "groupId", to_timestamp("completedAt" / 1000), task, version, "batchId",
      type, pattern, text
    FROM json_to_recordset(${JSON.stringify(rows)}::text::json) AS (
      id text, "groupId" text, "completedAt" float8, task text, version text, "batchId" text,
      type text, pattern text, text text
    )
    ORDER BY id
    ON CONFLICT DO NOTHING`;
}

/** Groups the failures that a 0.1.0 Worker stored. Returns false if the deadline came first. */
export async function sweepFailures(
  sql: Database,
  environmentId: string,
  deadlineMs = Infinity,
): Promise<boolean> {
  for (const status of FAILED_STATUSES) {
    const range: Range = { direction: "older", size: FAILURES_PER_SWEEP_STEP };
    for (let hasMore = true; hasMore; ) {
      if (Date.now() > deadlineMs) return false;
      // Ids first, which the indexes alone can give.
      const missing = await sql<{ id: string }[]>`
        SELECT id FROM runs
        WHERE environment_id = ${environmentId} AND status = ${status} AND status <> 'COMPLETED_SUCCESSFULLY'
          ${range.beyondId === undefined ? sql`` : sql`AND id < ${range.beyondId}`}
          AND NOT EXISTS (SELECT FROM run_failures WHERE environment_id = ${environmentId} AND run_id = id)
        ORDER BY id DESC LIMIT ${range.size}`;
      if (missing.length === 0) break;
      const isMissing = sql`id = ANY (ARRAY(
        SELECT json_array_elements_text(${JSON.stringify(missing.map(({ id }) => id))}::text::json)))`;
      const page = await selectPage<Run>(sql, "runs", environmentId, [isMissing], range);
      await insertionOfFailures(sql, environmentId, page.records);
      range.beyondId = page.records.at(-1)?.id ?? missing.at(-1)?.id;
      hasMore = page.hasMore || missing.length === range.size;
    }
  }
  return true;
}

/**
 * Call it before reading `run_failures`. A 0.1.0 Worker may have stored failures since the migration, or
 * since a rollback, and counts that left them out would be wrong.
 */
export async function requireGroupedFailures(sql: Database, environmentId: string): Promise<void> {
  const recent = await sql`
    SELECT FROM failure_sweeps
    WHERE environment_id = ${environmentId}
      AND swept_at > now() - ${FAILURE_SWEEP_INTERVAL_MS}::float8 * interval '1 millisecond'`;
  if (recent.length > 0) return;
  if (!(await sweepFailures(sql, environmentId, Date.now() + MAX_FAILURE_SWEEP_MS)))
    throw new Failure(503, "Earlier failures are still being grouped; try again shortly");
  await sql`
    INSERT INTO failure_sweeps (environment_id, swept_at) VALUES (${environmentId}, now())
    ON CONFLICT (environment_id) DO UPDATE SET swept_at = excluded.swept_at`;
}
