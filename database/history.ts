/** The engine's records other than runs. As with runs, an older revision changes nothing. */
import type { BatchProgress } from "../shared/batches.ts";
import { storagePathOf } from "../shared/packets.ts";
import type { Token } from "../shared/waitpoints.ts";
import type { Database } from "./connect.ts";

export async function upsertTokens(sql: Database, environmentId: string, tokens: Token[]): Promise<void> {
  const rows = tokens
    .filter((token) => token.kind === "MANUAL")
    .map((token) => ({ ...token, output: storagePathOf(token.output), record: JSON.stringify(token) }));
  if (rows.length === 0) return;
  await sql`
    INSERT INTO waitpoint_tokens (
      environment_id, id, revision, status, tags, idempotency_key, output_path, created_at, completed_at, record
    )
    SELECT
      ${environmentId}, id, revision, status, tags, "idempotencyKey", output, to_timestamp("createdAt" / 1000),
      to_timestamp("completedAt" / 1000), record::json
    FROM json_to_recordset(${JSON.stringify(rows)}::text::json) AS (
      id text, revision bigint, status text, tags jsonb, "idempotencyKey" text, output text,
      "createdAt" float8, "completedAt" float8, record text
    )
    ON CONFLICT (environment_id, id) DO UPDATE SET
      revision = excluded.revision, status = excluded.status, completed_at = excluded.completed_at,
      output_path = excluded.output_path, record = excluded.record
    WHERE waitpoint_tokens.revision < excluded.revision`;
}

export async function upsertBatchProgress(
  sql: Database,
  environmentId: string,
  batches: BatchProgress[],
): Promise<void> {
  await sql`
    INSERT INTO batch_progress (environment_id, batch_id, revision, created, finished, failed, completed_at)
    SELECT ${environmentId}, id, revision, created, finished, failed, to_timestamp("completedAt" / 1000)
    FROM json_to_recordset(${JSON.stringify(batches)}::text::json) AS (
      id text, revision bigint, created integer, finished integer, failed integer, "completedAt" float8
    )
    ON CONFLICT (environment_id, batch_id) DO UPDATE SET
      revision = excluded.revision, created = excluded.created, finished = excluded.finished,
      failed = excluded.failed, completed_at = excluded.completed_at
    WHERE batch_progress.revision < excluded.revision`;
}
