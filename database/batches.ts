import type { Batch, BatchChange, BatchProgress, ItemFailure, RunIds } from "../shared/batches.ts";
import {
  MAX_BYTES_PER_TRANSACTION,
  MAX_ITEM_ERRORS_PER_PAGE,
  MAX_RESULT_CHARACTERS_PER_TRANSACTION,
  MAX_RESULT_ROWS_PER_TRANSACTION,
} from "../shared/limits.ts";
import type { Run } from "../shared/run.ts";
import type { TriggerRequest } from "../shared/trigger.ts";
import type { Database } from "./connect.ts";

/** Safe to repeat, and to apply out of order: an older revision changes nothing, and results never change. */
export async function saveBatches(
  sql: Database,
  environmentId: string,
  changes: BatchChange[],
): Promise<void> {
  await sql`
    INSERT INTO batches
    SELECT
      ${environmentId}, id, revision, "runCount", "receivedCount", "processedCount", "failedCount",
      to_timestamp("createdAt" / 1000), to_timestamp("sealedAt" / 1000), to_timestamp("abortedAt" / 1000),
      to_timestamp("processedAt" / 1000), record
    FROM jsonb_array_elements(${JSON.stringify(changes.map(({ batch }) => batch))}::text::jsonb) AS record,
      jsonb_to_record(record) AS batch(
        id text, revision bigint, "runCount" integer, "receivedCount" integer, "processedCount" integer,
        "failedCount" integer, "createdAt" float8, "sealedAt" float8, "abortedAt" float8, "processedAt" float8
      )
    ON CONFLICT (environment_id, id) DO UPDATE SET
      revision = excluded.revision, received_count = excluded.received_count,
      processed_count = excluded.processed_count, failed_count = excluded.failed_count,
      sealed_at = excluded.sealed_at, aborted_at = excluded.aborted_at, processed_at = excluded.processed_at,
      record = excluded.record
    WHERE batches.revision < excluded.revision`;

  const results = changes.flatMap(({ batch, results }) => results.map((row) => ({ ...row, id: batch.id })));
  if (results.length === 0) return;
  await sql`
    INSERT INTO batch_run_ids
    SELECT ${environmentId}, id, "firstIndex", "runIds"
    FROM json_to_recordset(${JSON.stringify(results, ["id", "firstIndex", "runIds"])}::text::json)
      AS (id text, "firstIndex" integer, "runIds" json)
    ON CONFLICT DO NOTHING`;

  const errors = results.flatMap(({ id, failures }) =>
    failures.map((failure) => ({ ...failure, id, request: JSON.stringify(failure.request) })),
  );
  if (errors.length === 0) return;
  await sql`
    INSERT INTO batch_item_errors
    SELECT ${environmentId}, id, index, task, code, message, request
    FROM json_to_recordset(${JSON.stringify(errors)}::text::json)
      AS (id text, index integer, task text, code text, message text, request text)
    ON CONFLICT DO NOTHING`;
}

export async function selectBatch(
  sql: Database,
  environmentId: string,
  id: string,
): Promise<Batch | undefined> {
  const [row] = await sql<{ record: Batch }[]>`
    SELECT record FROM batches WHERE environment_id = ${environmentId} AND id = ${id}`;
  return row?.record;
}

/** Newest first. */
export async function selectBatchPage(
  sql: Database,
  environmentId: string,
  { before = "~", limit }: { before?: string; limit: number },
): Promise<Batch[]> {
  const rows = await sql<{ record: Batch }[]>`
    SELECT record FROM batches WHERE environment_id = ${environmentId} AND id < ${before}
    ORDER BY id DESC LIMIT ${limit}`;
  return rows.map(({ record }) => record);
}

export type RunTally = Pick<BatchProgress, "id" | "finished" | "failed" | "completedAt">;

export async function selectRunTallies(
  sql: Database,
  environmentId: string,
  ids: string[],
): Promise<RunTally[]> {
  const rows = await sql<(RunTally & { endedAt: Date | null })[]>`
    SELECT batch_id AS id, finished, failed, completed_at AS "endedAt" FROM batch_progress
    WHERE environment_id = ${environmentId}
      AND batch_id IN (SELECT json_array_elements_text(${JSON.stringify(ids)}::text::json))`;
  return rows.map(({ endedAt, ...tally }) => ({ ...tally, completedAt: endedAt?.getTime() }));
}

export interface ResultsQuery {
  environmentId: string;
  batchId: string;
  fromIndex: number;
}

export async function selectRunIds(sql: Database, query: ResultsQuery): Promise<RunIds[]> {
  return sql<RunIds[]>`
    SELECT first_index AS "firstIndex", run_ids AS "runIds" FROM batch_run_ids
    WHERE environment_id = ${query.environmentId} AND batch_id = ${query.batchId}
      AND first_index >= ${query.fromIndex}
    ORDER BY first_index LIMIT ${MAX_RESULT_ROWS_PER_TRANSACTION}`;
}

export async function selectFailures(sql: Database, query: ResultsQuery): Promise<ItemFailure[]> {
  const rows = await sql<(Omit<ItemFailure, "request"> & { request: string | null })[]>`
    SELECT index, task, code, message, request FROM (
      SELECT item_index AS index, task, code, message, request,
        sum(octet_length(request)) OVER (ORDER BY item_index ROWS UNBOUNDED PRECEDING EXCLUDE CURRENT ROW)
          AS bytes_before
      FROM batch_item_errors
      WHERE environment_id = ${query.environmentId} AND batch_id = ${query.batchId}
        AND item_index >= ${query.fromIndex}
      ORDER BY item_index LIMIT ${MAX_ITEM_ERRORS_PER_PAGE}
    ) AS page
    WHERE coalesce(bytes_before, 0) < ${MAX_RESULT_CHARACTERS_PER_TRANSACTION}
    ORDER BY index`;
  return rows.map((row) => ({
    ...row,
    request: row.request === null ? undefined : (JSON.parse(row.request) as TriggerRequest),
  }));
}

/** The runs for as many of the first ids as fit in one step, at least one. A run that is gone is null. */
export async function selectLeadingRuns(
  sql: Database,
  environmentId: string,
  ids: string[],
): Promise<(Run | null)[]> {
  const rows = await sql<{ record: Run | null }[]>`
    SELECT record FROM (
      SELECT position, record,
        sum(octet_length(record::text)) OVER (ORDER BY position ROWS UNBOUNDED PRECEDING EXCLUDE CURRENT ROW)
          AS bytes_before
      FROM json_array_elements_text(${JSON.stringify(ids)}::text::json) WITH ORDINALITY AS wanted (id, position)
      LEFT JOIN runs ON runs.environment_id = ${environmentId} AND runs.id = wanted.id
    ) AS page
    WHERE coalesce(bytes_before, 0) < ${MAX_BYTES_PER_TRANSACTION}
    ORDER BY position`;
  return rows.map(({ record }) => record);
}
