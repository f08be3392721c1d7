import type { StepRecord, StepSelection } from "../shared/journal.ts";
import { storagePathOf } from "../shared/packets.ts";
import type { Database } from "./connect.ts";
import { isAnyOf, type Range, type RecordPage, selectPage } from "./pages.ts";

export interface StepsOfRun {
  runId: string;
  records: StepRecord[];
}

/** A finished run's steps never change, so a repeat is harmless. */
export async function insertSteps(sql: Database, environmentId: string, runs: StepsOfRun[]): Promise<void> {
  const rows = runs.flatMap(({ runId, records }) =>
    records.map((record) => ({
      runId,
      id: record.key,
      status: record.step.status,
      outputPath: storagePathOf(record.step.output),
      record: JSON.stringify(record),
    })),
  );
  await sql`
    INSERT INTO run_steps (environment_id, run_id, id, status, output_path, record)
    SELECT ${environmentId}, "runId", id, status, "outputPath", record::json
    FROM json_to_recordset(${JSON.stringify(rows)}::text::json) AS (
      "runId" text, id text, status text, "outputPath" text, record text
    )
    ON CONFLICT DO NOTHING`;
}

export function selectSteps(
  sql: Database,
  environmentId: string,
  runId: string,
  { statuses, ...range }: StepSelection & Range,
): Promise<RecordPage<StepRecord>> {
  const conditions = [sql`run_id = ${runId}`, isAnyOf(sql, "status", statuses)];
  return selectPage(sql, "run_steps", environmentId, conditions, range);
}
