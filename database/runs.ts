import { storagePathOf } from "../shared/packets.ts";
import type { Run } from "../shared/run.ts";
import { insertBulkActionRuns } from "./bulk-actions.ts";
import type { Database } from "./connect.ts";
import { upsertUsage } from "./usage.ts";
import { insertionOfFailures } from "./failures.ts";

function columnsOf(run: Run): object {
  const { id, revision, task, status, queue, version, machine, tags, parentId, batchId, scheduleId, isTest } =
    run;
  const { createdAt, startedAt, completedAt } = run;
  return {
    id,
    revision,
    task,
    status,
    queue,
    version,
    machine,
    tags,
    parentId,
    batchId,
    scheduleId,
    isTest,
    createdAt,
    startedAt,
    completedAt,
    stepsFrom: run.stepsFrom,
    keyExpiresAt: run.keyExpiresAt,
    dueAt: Math.max(createdAt, run.delayUntil ?? 0),
    payloadPath: storagePathOf(run.payload),
    outputPath: storagePathOf(run.output),
  };
}

/** Takes each run's JSON. A copy older than the stored one changes nothing, so a repeat is harmless. */
export async function upsertRuns(sql: Database, environmentId: string, records: string[]): Promise<void> {
  const runs = records.map((record) => JSON.parse(record) as Run);
  const columns = JSON.stringify(runs.map(columnsOf));
  const failures = insertionOfFailures(sql, environmentId, runs);
  // The records travel beside the columns, one to a line, so that Postgres never has to unescape them.
  await sql`
    ${failures ? sql`WITH failures AS (${failures})` : sql``}
    INSERT INTO runs (
      environment_id, id, revision, task, status, queue, version, machine, tags, parent_id, batch_id,
      schedule_id, payload_path, output_path, is_test, created_at, due_at, started_at, completed_at,
      steps_from, key_expires_at, record
    )
    SELECT
      ${environmentId}, id, revision, task, status, queue, version, machine, tags, "parentId", "batchId",
      "scheduleId", "payloadPath", "outputPath", coalesce("isTest", false), to_timestamp("createdAt" / 1000), to_timestamp("dueAt" / 1000),
      to_timestamp("startedAt" / 1000), to_timestamp("completedAt" / 1000), "stepsFrom",
      to_timestamp("keyExpiresAt" / 1000), string_to_table::json
    FROM ROWS FROM (
      json_to_recordset(${columns}::text::json) AS (
        id text, revision bigint, task text, status text, queue text, version text, machine text, tags jsonb,
        "parentId" text, "batchId" text, "scheduleId" text, "payloadPath" text, "outputPath" text, "isTest" boolean,
        "createdAt" float8, "dueAt" float8, "startedAt" float8, "completedAt" float8, "stepsFrom" text,
        "keyExpiresAt" float8
      ),
      string_to_table(${records.join("\n")}::text, E'\n')
    )
    ON CONFLICT (environment_id, id) DO UPDATE SET
      revision = excluded.revision, status = excluded.status, queue = excluded.queue,
      version = excluded.version, machine = excluded.machine, tags = excluded.tags,
      payload_path = excluded.payload_path, output_path = excluded.output_path,
      due_at = excluded.due_at, started_at = excluded.started_at, completed_at = excluded.completed_at,
      key_expires_at = excluded.key_expires_at, record = excluded.record
    WHERE runs.revision < excluded.revision`;
  await upsertUsage(sql, environmentId, runs);
  await insertBulkActionRuns(sql, environmentId, runs);
}

export async function selectRun(sql: Database, environmentId: string, id: string): Promise<Run | undefined> {
  const [row] = await sql<{ record: Run }[]>`
    SELECT record FROM runs WHERE environment_id = ${environmentId} AND id = ${id}`;
  return row?.record;
}
