import type { TaskUsage } from "../shared/dashboard.ts";
import { SECOND } from "../shared/durations.ts";
import { MAX_USAGE_ROWS } from "../shared/limits.ts";
import type { Run } from "../shared/run.ts";
import type { Database } from "./connect.ts";

/** Call it after the runs are stored. A copy older than the stored one changes nothing. */
export async function upsertUsage(sql: Database, environmentId: string, runs: Run[]): Promise<void> {
  const rows = runs
    .filter(({ usage }) => usage !== undefined)
    .map(({ id, revision, task, usage, completedAt, updatedAt }) => ({
      id,
      revision,
      task,
      usage,
      at: completedAt ?? updatedAt,
    }));
  if (rows.length === 0) return;
  await sql`
    INSERT INTO run_usage (environment_id, run_id, revision, task, at, models)
    SELECT ${environmentId}, id, revision, task, to_timestamp(at / 1000), usage
    FROM json_to_recordset(${JSON.stringify(rows)}::text::json)
      AS (id text, revision bigint, task text, at float8, usage jsonb)
    ON CONFLICT (environment_id, run_id) DO UPDATE
    SET revision = excluded.revision, at = excluded.at, models = excluded.models
    WHERE run_usage.revision < excluded.revision`;
}

/** The tasks and models with the most tokens. */
export async function selectUsage(
  sql: Database,
  environmentId: string,
  fromMs: number,
): Promise<TaskUsage[]> {
  const rows = await sql<(Omit<TaskUsage, "cost"> & { cost: number | null })[]>`
    SELECT task, model, sum(calls) AS calls, sum("inputTokens") AS "inputTokens",
      sum("outputTokens") AS "outputTokens", sum(cost) AS cost
    FROM run_usage, jsonb_to_recordset(models)
      AS (model text, calls float8, "inputTokens" float8, "outputTokens" float8, cost float8)
    WHERE environment_id = ${environmentId} AND at >= to_timestamp(${fromMs / SECOND})
    GROUP BY task, model
    ORDER BY sum("inputTokens" + "outputTokens") DESC, task, model LIMIT ${MAX_USAGE_ROWS}`;
  return rows.map((row) => ({ ...row, cost: row.cost ?? undefined }));
}
