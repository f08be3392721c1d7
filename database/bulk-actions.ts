import type { BulkActionType } from "../shared/bulk-actions.ts";
import type { Run } from "../shared/run.ts";
import type { Database } from "./connect.ts";
import { type RunFilter, runConditions } from "./listings.ts";
import { allOf } from "./pages.ts";

/**
 * The matching runs at one moment, in the order in which to take them. Parents are cancelled before their
 * children, or they would resume; queued runs before those that hold slots, or they would start.
 */
export async function selectRunIds(
  sql: Database,
  environmentId: string,
  filter: RunFilter,
  { type, limit }: { type: BulkActionType; limit: number },
): Promise<string[]> {
  const where = allOf(sql, environmentId, await runConditions(sql, environmentId, filter));
  const order = type === "CANCEL" ? sql`parent_id IS NOT NULL, started_at IS NOT NULL, id` : sql`id`;
  const [{ ids }] = await sql<[{ ids: string | null }]>`
    SELECT string_agg(id, ' ' ORDER BY ${order}) AS ids
    FROM (SELECT id, parent_id, started_at FROM runs WHERE ${where} LIMIT ${limit}) AS found`;
  return ids?.split(" ") ?? [];
}

export async function insertBulkActionRuns(sql: Database, environmentId: string, runs: Run[]): Promise<void> {
  const rows = runs.flatMap(({ id, bulkActionIds = [] }) => bulkActionIds.map((action) => ({ id, action })));
  if (rows.length === 0) return;
  await sql`
    INSERT INTO bulk_action_runs (environment_id, run_id, action_id)
    SELECT ${environmentId}, id, action
    FROM json_to_recordset(${JSON.stringify(rows)}::text::json) AS (id text, action text)
    ON CONFLICT DO NOTHING`;
}
