import type { Database } from "./connect.ts";

export interface PruneScope {
  environmentId: string;
  /** Rows that ended before this are old. */
  before: Date;
  limit: number;
}

/** Old rows, and the storage paths that nothing else refers to. */
export interface Expired {
  ids: string[];
  paths: string[];
}

/**
 * Environments that have anything old, in random order, so that passes which run out of time do not always
 * miss the same ones.
 */
export async function environmentsWithOldRows(sql: Database, before: Date): Promise<string[]> {
  const rows = await sql<{ id: string }[]>`
    SELECT id FROM environments e
    WHERE EXISTS (SELECT FROM runs WHERE environment_id = e.id COLLATE "C" AND completed_at < ${before})
      OR EXISTS (SELECT FROM waitpoint_tokens WHERE environment_id = e.id COLLATE "C" AND completed_at < ${before})
      OR EXISTS (SELECT FROM batches WHERE environment_id = e.id COLLATE "C" AND created_at < ${before})
    ORDER BY random()`;
  return rows.map((row) => row.id);
}

/**
 * A child stays while its parent, or any that presents its idempotency key, may still read its result, and a path
 * while a replay shares it. A run stays as
 * long as a replay from its failed step, whose rows may not yet show which results the two share.
 */
export async function findExpiredRuns(
  sql: Database,
  { environmentId, before, limit }: PruneScope,
): Promise<Expired> {
  const [expired] = await sql<[Expired]>`
    WITH old AS (
      SELECT id, payload_path, output_path FROM runs run
      WHERE environment_id = ${environmentId} AND completed_at < ${before}
        AND (key_expires_at IS NULL OR key_expires_at < now())
        AND NOT EXISTS (
          SELECT FROM runs parent
          WHERE parent.environment_id = run.environment_id AND parent.id = run.parent_id
            AND parent.completed_at IS NULL
        )
        AND NOT EXISTS (
          SELECT FROM runs replay
          WHERE replay.environment_id = run.environment_id AND replay.steps_from = run.id
            AND (replay.completed_at IS NULL OR replay.completed_at >= ${before})
        )
      ORDER BY completed_at LIMIT ${limit}
    ), unshared AS (
      SELECT DISTINCT path FROM old, unnest(ARRAY[payload_path, output_path]) AS path
      WHERE path IS NOT NULL AND NOT EXISTS (
        SELECT FROM runs other
        WHERE other.environment_id = ${environmentId}
          AND (other.payload_path = path OR other.output_path = path)
          AND other.id NOT IN (SELECT id FROM old)
      )
    )
    SELECT to_json(ARRAY(SELECT id FROM old)) AS ids, to_json(ARRAY(SELECT path FROM unshared)) AS paths`;
  return expired;
}

/** Removes some of these runs' steps, after the results that no other step shares, and gives how many. */
export async function deleteSteps(
  sql: Database,
  environmentId: string,
  runIds: string[],
  limit: number,
  deleteObjects: (paths: string[]) => Promise<void>,
): Promise<number> {
  const [{ keys, paths }] = await sql<[{ keys: unknown[]; paths: string[] }]>`
    WITH old AS (
      SELECT run_id, id, output_path FROM run_steps
      WHERE environment_id = ${environmentId}
        AND run_id = ANY (ARRAY(SELECT json_array_elements_text(${JSON.stringify(runIds)}::text::json)))
      ORDER BY run_id, id LIMIT ${limit}
    ), unshared AS (
      SELECT DISTINCT output_path FROM old
      WHERE output_path IS NOT NULL AND NOT EXISTS (
        SELECT FROM run_steps other
        WHERE other.output_path = old.output_path AND other.environment_id = ${environmentId}
          AND (other.run_id, other.id) NOT IN (SELECT run_id, id FROM old)
      )
    )
    SELECT to_json(ARRAY(SELECT json_build_object('run_id', run_id, 'id', id) FROM old)) AS keys,
      to_json(ARRAY(SELECT output_path FROM unshared)) AS paths`;
  if (keys.length === 0) return 0;
  await deleteObjects(paths);
  await sql`
    DELETE FROM run_steps step
    USING json_to_recordset(${JSON.stringify(keys)}::text::json) AS old (run_id text, id text)
    WHERE step.environment_id = ${environmentId} AND step.run_id = old.run_id AND step.id = old.id`;
  return keys.length;
}

/** A token's output in R2 stays while any run that was alive to wait for it is unfinished. */
export async function findExpiredTokens(
  sql: Database,
  { environmentId, before, limit }: PruneScope,
): Promise<Expired> {
  const rows = await sql<{ id: string; output_path: string | null }[]>`
    SELECT id, output_path FROM waitpoint_tokens
    WHERE environment_id = ${environmentId} AND completed_at < ${before}
      AND (output_path IS NULL OR completed_at < (
        SELECT coalesce(min(created_at), 'infinity') FROM runs
        WHERE environment_id = ${environmentId} AND completed_at IS NULL
      ))
    LIMIT ${limit}`;
  return { ids: rows.map((row) => row.id), paths: rows.flatMap((row) => row.output_path ?? []) };
}

export async function deleteRows(
  sql: Database,
  table: "runs" | "waitpoint_tokens",
  environmentId: string,
  ids: string[],
): Promise<number> {
  const { count } = await sql`
    DELETE FROM ${sql(table)}
    WHERE environment_id = ${environmentId}
      AND id = ANY (ARRAY(SELECT json_array_elements_text(${JSON.stringify(ids)}::text::json)))`;
  return count;
}

/** Removes old batches whose runs have all been removed, with their item errors and progress. */
export async function deleteExpiredBatches(
  sql: Database,
  { environmentId, before, limit }: PruneScope,
): Promise<number> {
  const [{ count }] = await sql<[{ count: number }]>`
    WITH removed AS (
      DELETE FROM batches WHERE environment_id = ${environmentId} AND id IN (
        SELECT id FROM batches batch
        WHERE environment_id = ${environmentId} AND created_at < ${before}
          AND coalesce(processed_at, aborted_at) < ${before}
          AND NOT EXISTS (SELECT FROM runs WHERE batch_id = batch.id)
        LIMIT ${limit}
      )
      RETURNING id
    ), progress AS (
      DELETE FROM batch_progress WHERE environment_id = ${environmentId} AND batch_id IN (SELECT id FROM removed)
    )
    SELECT count(*)::integer AS count FROM removed`;
  return count;
}
